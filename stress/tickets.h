/* Checks that each callback, sized or not, runs exactly once, and only after its object was given up. */
#pragma once

#include <stdint.h>
#include <tenure.h>

typedef uint64_t ticket; /* 0: none */

void tickets_declare(void);

/* Registers a callback on `object`. Returns 0 if it could not. */
ticket ticket_issue(tn_thread *t, void *object);

/* From now on the callback may run. The caller must still be able to reach the object. */
void ticket_give_up(ticket number);

bool ticket_is_pending(ticket number); /* its callback has not run */

/* For an object that the caller holds. */
void ticket_check_pending(ticket number);

uint64_t tickets_outstanding(void);
