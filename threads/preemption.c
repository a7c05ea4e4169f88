#include "threads/preemption.h"

#include "threads/stack.h"

#include <errno.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static _Atomic(preemption_yield *) yield_in_handler;
static int signal_number; /* 0 if the host has them all */

/* malloc makes these with a lock held, which the collector may need in order to answer for the thread. */
static bool is_for_memory(long number) {
    return number == SYS_brk || number == SYS_mmap || number == SYS_munmap || number == SYS_mremap ||
           number == SYS_mprotect || number == SYS_madvise;
}

/* The kernel leaves a call that it will restart about to be made again, and one that it will not with EINTR.
 */
static bool interrupted_system_call(const ucontext_t *context) {
#if defined __x86_64__
    static const unsigned char call[] = {0x0f, 0x05};
    uintptr_t next = (uintptr_t)context->uc_mcontext.gregs[REG_RIP];
    long result = context->uc_mcontext.gregs[REG_RAX], number = result;
#elif defined __aarch64__
    static const unsigned char call[] = {0x01, 0x00, 0x00, 0xd4};
    uintptr_t next = context->uc_mcontext.pc;
    long result = (long)context->uc_mcontext.regs[0], number = (long)context->uc_mcontext.regs[8];
#else
    static const unsigned char call[] = {0};
    uintptr_t next = 0;
    long result = 0, number = 0;
    (void)context;
#endif
    /* Code that is not on the same page may not be there at all. */
    size_t offset = next % (4 * KIB);
    if (next && offset + sizeof call <= 4 * KIB && !memcmp((void *)next, call, sizeof call))
        return !is_for_memory(number);
    return result == -EINTR && offset >= sizeof call &&
           !memcmp((char *)next - sizeof call, call, sizeof call);
}

static void handle(int number, siginfo_t *info, void *context) {
    (void)number;
    (void)info;
    /* The kernel ignores this, and leaves it NULL, so it tells our frames from the host's. */
    ((ucontext_t *)context)->uc_link = context;
    if (!interrupted_system_call(context))
        return;
    int caller_errno = errno;
    /* A sanitizer may have put the context somewhere else, and would put a plain local on its fake stack. */
    size_t size = sizeof(ucontext_t);
    __asm__("" : "+r"(size));
    ucontext_t *registers = __builtin_alloca(size);
    *registers = *(ucontext_t *)context;
    atomic_load (&yield_in_handler)(registers);
    __asm__ volatile("" : : "r"(registers) : "memory");
    errno = caller_errno;
}

/* Hosts count up from the lowest, so this counts down; but Valgrind has the very highest. No other handler
 * may run while the thread counts as blocked. */
static void take_signal(void) {
    struct sigaction ours = {.sa_sigaction = handle, .sa_flags = SA_SIGINFO | SA_RESTART}, found;
    sigfillset(&ours.sa_mask);
    for (int number = SIGRTMAX - 1; number >= SIGRTMIN && !signal_number; number--)
        if (sigaction(number, NULL, &found) == 0 && found.sa_handler == SIG_DFL &&
            sigaction(number, &ours, NULL) == 0)
            signal_number = number;
}

void preemption_on_signal(preemption_yield *yield) {
    atomic_store(&yield_in_handler, yield);
}

/* Where a signal's frame has the stack pointer, and a word that is the same in all of them. */
#if defined __x86_64__
#define SAVED_STACK_POINTER offsetof(ucontext_t, uc_mcontext.gregs[REG_RSP])
#define SIGNATURE offsetof(ucontext_t, uc_mcontext.gregs[REG_CSGSFS])
#elif defined __aarch64__
#define SAVED_STACK_POINTER offsetof(ucontext_t, uc_mcontext.sp)
#define SIGNATURE offsetof(ucontext_t, uc_mcontext.__reserved)
#else
#define SAVED_STACK_POINTER 0
#define SIGNATURE 0
#endif

static bool is_alike_at(uintptr_t context, const ucontext_t *own, size_t offset) {
    return stack_word(context + offset) == stack_word((uintptr_t)own + offset);
}

static bool is_on_alternate_stack(uintptr_t place, uintptr_t context) {
    return place - stack_word(context + offsetof(ucontext_t, uc_stack.ss_sp)) <
           stack_word(context + offsetof(ucontext_t, uc_stack.ss_size));
}

/* A frame lies below the ones that it interrupted, or else on the alternate stack that it names. The flags
 * come before our mark, so one of ours whose start has been zeroed is not taken for the host's. */
static bool is_hosts_signal_frame(uintptr_t context, const ucontext_t *own, uintptr_t stack_high) {
    return is_alike_at(context, own, SIGNATURE) &&
           is_alike_at(context, own, offsetof(ucontext_t, uc_flags)) &&
           !stack_word(context + offsetof(ucontext_t, uc_link)) &&
           (stack_word(context + SAVED_STACK_POINTER) - context - 1 < stack_high - context ||
            is_on_alternate_stack(context, context));
}

static bool some_handler_blocks_nothing(void) {
    struct sigaction action;
    for (int number = 1; number < NSIG; number++)
        if (sigaction(number, NULL, &action) == 0 && action.sa_flags & SA_NODEFER)
            return true;
    return false;
}

/* The kernel blocks a signal while its handler runs, so the mask is the saved one again only afterwards. The
 * exception is a signal that ends a call such as sigsuspend, which interrupts no barrier, but may change
 * stacks. */
static bool seems_to_have_returned(uintptr_t context, const ucontext_t *own) {
    return is_alike_at(context, own, offsetof(ucontext_t, uc_sigmask)) &&
           !is_on_alternate_stack((uintptr_t)own, context) && !some_handler_blocks_nothing();
}

bool preemption_may_be_in_handler(const ucontext_t *own, uintptr_t stack_high, bool trusts_mask) {
    for (uintptr_t context = (uintptr_t)(own + 1); context + sizeof *own <= stack_high;
         context += sizeof context)
        if (is_hosts_signal_frame(context, own, stack_high) &&
            !(trusts_mask && seems_to_have_returned(context, own)))
            return true;
    return is_on_alternate_stack((uintptr_t)own, (uintptr_t)own);
}

bool preemption_request(pid_t tid) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, take_signal);
    return signal_number && thread_sleeps_unmasked(tid, signal_number) &&
           syscall(SYS_tgkill, getpid(), tid, signal_number) == 0;
}
