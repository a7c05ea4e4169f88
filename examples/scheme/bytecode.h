/* What the expander hands the compiler, and the compiler the machine. */
#pragma once

#include "scheme.h"

/* A tree is a variable, a symbol for a global, or a list that starts with one of these as a fixnum. */
typedef enum node {
    CONSTANT, /* value */
    ASSIGN,   /* variable-or-symbol tree */
    IF,       /* test then else */
    LET,      /* variable tree body */
    LAMBDA,   /* name self takes-rest parameters body; `self` is the variable that it is bound to, or FALSE */
    SEQUENCE, /* tree ... */
    AND,      /* tree ... */
    OR,       /* tree ... */
    CALL      /* procedure argument ... */
} node;

/* The compiler knows the depth of the operand stack at each instruction, so instructions name places in their
 * frame and no stack pointer moves:
 *
 *   -1: the call to return to    0: the procedure    1...: its arguments, then locals and operands
 *
 * Below, A, B and C are the places that the fields a, b and c name, and K is the literal. An instruction that
 * may allocate has its result at the first free place, so A is then also the top of the stack. */
// clang-format off
#define OPERATIONS(X)                                                                             \
    X(MOVE)         /* A = B */                                                                   \
    X(LITERAL)      /* A = K, which never moves */                                                \
    X(GLOBAL)       /* A = the value of the symbol K */                                           \
    X(SET_GLOBAL)   /* the value of the symbol K = B */                                           \
    X(CAPTURED)     /* A = the procedure's captured value number b */                             \
    X(BOX)          /* B = a box that holds B */                                                  \
    X(UNBOX)        /* A = the content of B, the variable named K */                              \
    X(SET_BOX)      /* the content of B = C */                                                    \
    X(CLOSURE)      /* A = the code K, with the b values from A on */                             \
    X(CALL)         /* A = B, applied to c arguments in a frame that starts at A */               \
    X(CALL_GLOBAL)  /* the same for the value of the symbol K */                                  \
    X(TAIL_CALL)    /* the same two, in place of this frame */                                    \
    X(TAIL_CALL_GLOBAL)                                                                           \
    X(LOOP)         /* a tail call to the procedure itself, which starts b instructions back */   \
    X(RETURN)       /* B */                                                                       \
    X(HALT)         /* returns to C */                                                            \
    X(END)          /* follows the last; K names the definition that this code is part of */      \
    X(JUMP)         /* a instructions on */                                                       \
    /* Inlined primitives, of B and C. A name that ends in K follows its twin, and takes K for C. */ \
    X(CAR) X(CDR) X(CONS) X(SET_CAR) X(SET_CDR) X(VECTOR_REF)                                     \
    X(VECTOR_SET)   /* item C of B = A */                                                         \
    X(ADD) X(ADD_K) X(SUBTRACT) X(SUBTRACT_K) X(MULTIPLY) X(MULTIPLY_K)                           \
    /* Tests, which jump if their outcome is `sense`. */                                          \
    X(IS_PAIR) X(IS_SAME) X(IS_SAME_K) X(IS_EQUAL) X(IS_EQUAL_K) X(IS_LESS) X(IS_LESS_K)          \
    X(IS_GREATER) X(IS_GREATER_K) X(IS_AT_MOST) X(IS_AT_MOST_K) X(IS_AT_LEAST) X(IS_AT_LEAST_K)
// clang-format on

#define ENUMERATE(name) OP_##name,
typedef enum operation { OPERATIONS(ENUMERATE) OPERATION_COUNT } operation;

enum { MAX_FIELD = UINT16_MAX }; /* bounds a frame, and a procedure's instructions */

/* The primitive that each inlined operation stands for. It gets the unusual cases. */
extern const primitive *inlined_primitives[OPERATION_COUNT];
void find_inlined_primitives(void);
