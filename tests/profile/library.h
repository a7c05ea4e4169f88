#pragma once

void library_call(void (*callback)(void));
