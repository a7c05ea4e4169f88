/* The collector's thread does one thing at a time: first what threads are waiting for, then a young cycle if
 * one is due, then old marking, and otherwise the upkeep of an idle heap. */
#pragma once

void *driver_run(void *heap);
