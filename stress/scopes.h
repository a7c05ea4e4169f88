/* Random nested scopes, with every way for an object to get out of one. */
#pragma once

#include "stress/worker.h"

/* Ends the calling thread, attached, from inside a scope. */
_Noreturn void scopes_exit_thread(worker *w);
