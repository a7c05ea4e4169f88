/* Taking the registers of a late thread that is asleep in the kernel, by a signal. A thread that keeps rule 3
 * is never late for long, and so is never sent one.
 *
 * Compiled code keeps its pointers across every call that it cannot see into, and no inline barrier has a
 * call in the middle. So a thread that is in a system call of the host's is as good as at a safepoint. The
 * handler checks that it is, since the thread may have woken before the signal came, or be asleep in one of
 * our own slow paths. If not, the handler does nothing, and the collector tries again later. */
#pragma once

#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>
#include <ucontext.h>

/* Sets what the handler calls, with a copy of the thread's registers that lies below all its frames. */
typedef void preemption_yield(const ucontext_t *own);
void preemption_on_signal(preemption_yield *yield);

/* Whether the thread may be inside a signal handler of the host's, which could have interrupted an inline
 * barrier. It looks on the stack for the frame that the kernel would have made. That of a handler which has
 * returned may linger in an unwritten buffer. The mask tells the two apart, unless a handler has unblocked
 * its own signal, which only the host can rule out. */
bool preemption_may_be_in_handler(const ucontext_t *own, uintptr_t stack_high, bool trusts_mask);

/* Signals the thread if it is asleep, and returns whether it did. The first call takes a real-time signal
 * that has no handler. */
bool preemption_request(pid_t tid);
