#include "stepper.h"

#include <errno.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

#include "harness/system.h"

/* The child raises these, and the parent swallows them. */
enum { BEGIN_SIGNAL = SIGUSR1, END_SIGNAL = SIGUSR2 };

/* Shared: the parent writes it while the child is stopped. */
static struct { _Atomic uint64_t steps, atomics; } * counts;
static bool traced;

static uint64_t program_counter(pid_t child) {
    struct __ptrace_syscall_info info = {0};
    if (ptrace(PTRACE_GET_SYSCALL_INFO, child, sizeof info, &info) < 0)
        die(EXIT_FAILURE, "cannot read the traced thread's position: %s", strerror(errno));
    return info.instruction_pointer;
}

/* It has a lock prefix, or is an exchange. The compilers write no exchange of two registers. */
static bool is_atomic(pid_t child, uint64_t position) {
#ifdef __x86_64__
    uint64_t code = (uint64_t)ptrace(PTRACE_PEEKTEXT, child, position, NULL);
    while ((code & 0xff) == 0x66 || (code & 0xf0) == 0x40)
        code >>= 8;
    return (code & 0xff) == 0xf0 || (code & 0xfe) == 0x86;
#else
    (void)child;
    (void)position;
    return false;
#endif
}

static _Noreturn void trace(pid_t child) {
    bool stepping = false;
    uint64_t previous = 0;
    int status = 0;
    while (waitpid(child, &status, 0) == child && WIFSTOPPED(status)) {
        long passed_on = 0;
        int signal = WSTOPSIG(status);
        if (signal == BEGIN_SIGNAL || signal == END_SIGNAL) {
            stepping = signal == BEGIN_SIGNAL;
            (void)ptrace(PTRACE_SETOPTIONS, child, NULL, (long)PTRACE_O_EXITKILL);
        } else if (signal == SIGTRAP) {
            uint64_t position = program_counter(child);
            if (position != previous) { /* a repeated string instruction stops once for each element */
                counts->steps++;
                counts->atomics += is_atomic(child, position);
            }
            previous = position;
        } else {
            passed_on = signal;
        }
        (void)ptrace(stepping ? PTRACE_SINGLESTEP : PTRACE_CONT, child, NULL, passed_on);
    }
    if (!WIFEXITED(status))
        die(EXIT_FAILURE, "the measurement died: %s", strsignal(WTERMSIG(status)));
    _exit(WEXITSTATUS(status));
}

void stepper_start(void) {
    counts = mmap(NULL, sizeof *counts, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    pid_t child = counts == MAP_FAILED ? -1 : fork();
    if (child < 0)
        die(EXIT_FAILURE, "cannot start the process to trace: %s", strerror(errno));
    if (child > 0)
        trace(child);
    traced = ptrace(PTRACE_TRACEME, 0, NULL, NULL) == 0;
}

void stepper_begin(void) {
    counts->steps = counts->atomics = 0;
    if (traced)
        (void)raise(BEGIN_SIGNAL);
}

uint64_t stepper_end(void) {
    if (traced)
        (void)raise(END_SIGNAL);
    return counts->steps;
}

uint64_t stepper_atomics(void) {
    return counts->atomics;
}
