/* The calls of stack.h that wipe a stack or registers. They are in assembly because a compiler would pad the
 * frame and save registers in it, in the very words where the last call left its own. The stack pointer moves
 * first, so nothing is written below it. */
#include "threads/stack.h"

#include <string.h>

#define DEFINE(name, body)                                                                   \
    __asm__(".pushsection .text\n.p2align 4\n.globl " #name "\n.hidden " #name "\n"          \
            ".type " #name ", %function\n" #name ":\n.cfi_startproc\n" body ".cfi_endproc\n" \
            ".size " #name ", . - " #name "\n.popsection\n")

#if defined __x86_64__

DEFINE(stack_call_cleared, "   mov %rsp, %r10\n"
                           "   .cfi_def_cfa_register %r10\n"
                           "   mov $768, %eax\n"
                           "   sub %rax, %rsp\n"
                           "   pxor %xmm0, %xmm0\n"
                           "1: .irp offset, 16, 32, 48, 64\n"
                           "   movups %xmm0, -\\offset(%rsp, %rax)\n"
                           "   .endr\n"
                           "   sub $64, %eax\n"
                           "   ja 1b\n"
                           "   mov %r10, %rsp\n"
                           "   mov %rdi, %rax\n"
                           "   mov %rsi, %rdi\n"
                           "   mov %rdx, %rsi\n"
                           "   mov %rcx, %rdx\n"
                           "   mov %r8, %rcx\n"
                           "   mov %r9, %r8\n"
                           "   jmp *%rax\n");

DEFINE(stack_clear, "   mov %rsp, %rdx\n"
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

DEFINE(stack_call_clean, ".irp r, rbp, rbx, r12, r13, r14, r15, rsi\n"
                         "   push %\\r\n"
                         "   .cfi_adjust_cfa_offset 8\n"
                         "   .cfi_rel_offset %\\r, 0\n"
                         ".endr\n"
                         ".irp r, rbp, rbx, r12, r13, r14, r15, rdx, rcx, r8, r9\n"
                         "   xor %\\r, %\\r\n"
                         ".endr\n"
                         "   call *%rsi\n"
                         ".irp r, rsi, r15, r14, r13, r12, rbx, rbp\n"
                         "   pop %\\r\n"
                         "   .cfi_adjust_cfa_offset -8\n"
                         "   .cfi_restore %\\r\n"
                         ".endr\n"
                         "   ret\n");
#elif defined __aarch64__

DEFINE(stack_call_cleared, "   hint 34\n"
                           "   mov x9, sp\n"
                           "   .cfi_def_cfa_register x9\n"
                           "   mov x10, 768\n"
                           "1: stp xzr, xzr, [sp, -16]!\n"
                           "   subs x10, x10, 16\n"
                           "   b.hi 1b\n"
                           "   mov sp, x9\n"
                           "   mov x16, x0\n" /* which may branch to a function that starts with bti c */
                           "   mov x0, x1\n"
                           "   mov x1, x2\n"
                           "   mov x2, x3\n"
                           "   mov x3, x4\n"
                           "   mov x4, x5\n"
                           "   br x16\n");

DEFINE(stack_clear, "   hint 34\n" /* bti c: a linker's veneer branches here indirectly */
                    "   mov x2, sp\n"
                    "   .cfi_def_cfa_register x2\n"
                    "   movi v0.16b, 0\n"
                    "1: stp q0, q0, [sp, -32]!\n"
                    "   stp q0, q0, [sp, -32]!\n"
                    "   subs x1, x1, 64\n"
                    "   b.hi 1b\n"
                    "   mov sp, x2\n"
                    "   ret\n");

DEFINE(stack_call_clean, "   hint 34\n"
                         ".irp r, x30, x28, x27, x26, x25, x24, x23, x22, x21, x20, x19, x18\n"
                         "   str \\r, [sp, -16]!\n"
                         "   .cfi_adjust_cfa_offset 16\n"
                         "   .cfi_rel_offset \\r, 0\n"
                         "   mov \\r, 0\n"
                         ".endr\n"
                         ".irp r, d15, d14, d13, d12, d11, d10, d9, d8\n" /* GCC spills pointers to these */
                         "   str \\r, [sp, -16]!\n"
                         "   .cfi_adjust_cfa_offset 16\n"
                         "   .cfi_rel_offset \\r, 0\n"
                         "   movi \\r, 0\n"
                         ".endr\n"
                         "   blr x1\n"
                         ".irp r, d8, d9, d10, d11, d12, d13, d14, d15\n"
                         "   ldr \\r, [sp], 16\n"
                         "   .cfi_adjust_cfa_offset -16\n"
                         "   .cfi_restore \\r\n"
                         ".endr\n"
                         ".irp r, x18, x19, x20, x21, x22, x23, x24, x25, x26, x27, x28, x30\n"
                         "   ldr \\r, [sp], 16\n"
                         "   .cfi_adjust_cfa_offset -16\n"
                         "   .cfi_restore \\r\n"
                         ".endr\n"
                         "   ret\n");
#else
void stack_call_clean(void *arg, void (*function)(void *)) {
    function(arg);
}

uintptr_t stack_clear(uintptr_t result, size_t depth) {
    explicit_bzero(__builtin_alloca(depth), depth);
    return result;
}

#endif
