/* stack_scrub. It is in assembly because a compiler would pad the frame and save registers in it, in the very
 * words where the last call left its own. The stack pointer moves first, so nothing is written below it. */
#include "threads/stack.h"

#include <string.h>

#define DEFINE_SCRUB(body)                                                                       \
    __asm__(".pushsection .text\n.p2align 4\n.globl stack_scrub\n.hidden stack_scrub\n"          \
            ".type stack_scrub, %function\nstack_scrub:\n.cfi_startproc\n" body ".cfi_endproc\n" \
            ".size stack_scrub, . - stack_scrub\n.popsection\n")

#if defined __x86_64__

DEFINE_SCRUB("   mov %rsp, %rdx\n"
             "   .cfi_def_cfa_register %rdx\n"
             "   sub %rsi, %rsp\n"
             "   pxor %xmm0, %xmm0\n"
             "1: movups %xmm0, -16(%rsp, %rsi)\n"
             "   movups %xmm0, -32(%rsp, %rsi)\n"
             "   movups %xmm0, -48(%rsp, %rsi)\n"
             "   movups %xmm0, -64(%rsp, %rsi)\n"
             "   sub $64, %rsi\n"
             "   ja 1b\n"
             "   mov %rdx, %rsp\n"
             "   mov %rdi, %rax\n"
             "   ret\n");

#elif defined __aarch64__

DEFINE_SCRUB("   hint 34\n" /* bti c: a linker's veneer branches here indirectly */
             "   mov x2, sp\n"
             "   .cfi_def_cfa_register x2\n"
             "   movi v0.16b, 0\n"
             "1: stp q0, q0, [sp, -32]!\n"
             "   stp q0, q0, [sp, -32]!\n"
             "   subs x1, x1, 64\n"
             "   b.hi 1b\n"
             "   mov sp, x2\n"
             "   ret\n");

#else

uintptr_t stack_scrub(uintptr_t result, size_t depth) {
    explicit_bzero(__builtin_alloca(depth), depth);
    return result;
}

#endif
