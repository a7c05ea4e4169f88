/* A running thread that reaches a safepoint only when it is told to, and so keeps a handshake open. */
#pragma once

#include "support.h"

void laggard_start(void);
void laggard_dismiss(void); /* it answers what it is asked, and detaches */

bool laggard_is_asked(void);

/* The test thread reaches no safepoint in any of these. The first two are the halves of the third. */
void laggard_begin(void (*errand)(tn_thread *));
void laggard_await(void);
void laggard_do(void (*errand)(tn_thread *));
void laggard_answer(void); /* the handshake that is open, or else the next */

/* The same for the test thread, with no dead words on its stack. */
void answer_handshake(void);
