/* The loops whose instructions bench/protection.sh counts. Each makes TURNS turns of its innermost body. */
#include <stdio.h>

enum { SIDE = 100, TURNS = SIDE * SIDE * SIDE };

typedef struct entry {
    long key, value, uses;
} entry;

/* External and not inlined, so that each is compiled for any arguments and has its own count. */
#define COUNTED __attribute__((noinline))
long read_array(const long *array, long count);
long read_field(const entry *entries, long count);
void write_page(long *page, long first, long last);
void multiply(double *product, const double *left, const double *right, long side);
long read_view(const long *array, long first, long count);

COUNTED long read_array(const long *array, long count) {
    long hash = 0;
    for (long i = 0; i < count; i++)
        hash = hash * 31 + array[i];
    return hash;
}

COUNTED long read_field(const entry *entries, long count) {
    long hash = 0;
    for (long i = 0; i < count; i++)
        hash = hash * 31 + entries[i].value;
    return hash;
}

COUNTED void write_page(long *page, long first, long last) {
    for (long id = first; id < last; id++)
        page[id - first] = id * id;
}

COUNTED void multiply(double *product, const double *left, const double *right, long side) {
    for (long row = 0; row < side; row++)
        for (long column = 0; column < side; column++) {
            double sum = 0;
            for (long i = 0; i < side; i++)
                sum += left[row * side + i] * right[i * side + column];
            product[row * side + column] = sum;
        }
}

typedef struct view {
    const long *data;
    long first;
} view;

static inline long element(const view *v, long id) {
    return v->data[id - v->first];
}

/* It has a call until that is inlined. */
COUNTED long read_view(const long *array, long first, long count) {
    view v = {array, first};
    long sum = 0;
    for (long id = first; id < first + count; id++)
        sum += element(&v, id) * array[0];
    return sum;
}

#ifndef NO_MAIN
/* It lies between calls, in a loop that has them. */
COUNTED static void between_calls(long *page, long first, long count) {
    for (int round = 0; round < 10; round++) {
        (void)fflush(stdout);
        for (long id = first; id < first + count; id++)
            page[id - first] += id;
    }
}

int main(void) {
    static long array[TURNS];
    static entry entries[TURNS];
    static double product[SIDE * SIDE], left[SIDE * SIDE], right[SIDE * SIDE];
    volatile long turns = TURNS, first = 1000, side = SIDE; /* or the compiler fits the loops to them */
    long hash = read_array(array, turns) + read_field(entries, turns);
    write_page(array, first, first + turns);
    multiply(product, left, right, side);
    between_calls(array, first, turns / 10);
    hash += read_view(array, first, turns);
    printf("%d turns; %ld %ld %g\n", TURNS, hash, array[TURNS - 1], product[0]);
}
#endif
