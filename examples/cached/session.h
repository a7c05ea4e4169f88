/* Running a session. It knows no sockets: bytes go in, and replies come out. */
#pragma once

#include "session_state.h"

/* Consumes what it can of `in`. Returns true if it stopped because `out` is full: call again once that has
 * been sent, even with no new input. */
bool session_run(tn_thread *t, session *s, text *in, output *out);

/* Gives back what the session holds, and makes it new. */
void session_end(tn_thread *t, session *s);
