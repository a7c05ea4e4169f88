/* Code that shows whether a flag is in force, and whether inlining is. It is only compiled. */
#include <math.h>
#include <string.h>

static inline int before_the_header(int x) {
    return x * 3;
}

#include <tenure.h>

static inline int after_the_header(int x) {
    return x * 5;
}

void fill(char *buffer);

int inlining_and_frames(int x) {
    char buffer[64];
    fill(buffer);
    return before_the_header(x) + after_the_header(x) + (int)strlen(buffer);
}

int aliasing(int *whole, float *real) {
    *whole = 1;
    *real = 2;
    return *whole;
}

int wrapping(int x) {
    return x + 1 > x;
}

double mathematics(double a, double b, double c) {
    return a * b + c + sqrt(a);
}

void builtins(char *bytes, long count) {
    for (long i = 0; i < count; i++)
        bytes[i] = 0;
}

void vectors(int *restrict to, const int *restrict from, long count) {
    for (long i = 0; i < count; i++)
        to[i] += from[i] * 3;
}
