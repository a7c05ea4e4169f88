/* Command lines: their grammar, and what each sets going. */
#pragma once

#include "session_state.h"

#define REPLY_BAD_FORMAT "CLIENT_ERROR bad command line format"

/* Writes one line, unless the client asked for none. */
void reply(const session *s, output *out, const char *line);

/* If `line` starts a get, gets, gat or gats, removes what comes before the keys and returns true. */
bool request_start_retrieval(session *s, text *line, output *out);

/* Carries out any other line, which comes without its ending. */
void request_execute(tn_thread *t, session *s, text line, output *out);

/* Carries out a storage command once its value has arrived, and returns the reply. */
const char *request_finish_store(tn_thread *t, session *s, item *incoming);

/* Refuses a line that is too long to read, given its start. */
void request_refuse_overlong(session *s, text start, output *out);
