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

/* Sets what the handler calls, with the address above which the thread's registers lie, and the signals that
 * it had blocked. */
typedef void preemption_yield(uintptr_t frame, const sigset_t *blocked);
void preemption_on_signal(preemption_yield *yield);

/* Whether a thread may be inside a signal handler of the host's, which could have interrupted an inline
 * barrier. The kernel blocks a signal while its handler runs, so this looks for a handled one that is not
 * usually blocked. */
bool preemption_may_be_in_handler(const sigset_t *blocked, const sigset_t *usually_blocked);

/* Signals the thread if it is asleep, and returns whether it did. The first call takes a real-time signal
 * that has no handler. */
bool preemption_request(pid_t tid);
