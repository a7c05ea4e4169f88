/* The demo's table of sites, from the survival records of the log that it has just written. */
#pragma once

void print_logged_sites(const char *log);
