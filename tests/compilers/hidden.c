/* Variables that have a pointer where no scan would find it, and their harmless neighbours. It is both C and
 * C++. CASE is the one function that is compiled. */
#include "loops.h"

#include <sys/epoll.h>

typedef struct __attribute__((packed)) entry {
    char kind;
    uint8_t *bytes;
} entry;

#pragma pack(push, 4)
typedef struct pair {
    uint8_t *bytes;
    int length;
} pair;
#pragma pack(pop)

typedef union nest {
    long number;
    struct {
        pair pairs[2];
    } inner;
} nest;

typedef struct __attribute__((packed)) header {
    char kind;
    uint64_t length;
    void (*handle)(void);
} header;

typedef struct __attribute__((packed, aligned(8))) tidy {
    uint8_t *bytes;
    char kind;
} tidy;

void take(const void *anything);
entry make_entry(void);
void hidden(entry *outside, uint8_t *bytes);

#if CASE == 1
void hidden(entry *outside, uint8_t *bytes) {
    entry local = {outside->kind, bytes};
    take(&local);
}
#elif CASE == 2
void hidden(entry *outside, uint8_t *bytes) {
    nest local;
    local.inner.pairs[outside->kind & 1].bytes = bytes;
    take(&local);
}
#elif CASE == 3
void receive(entry parameter) {
    take(&parameter);
}
#elif CASE == 4
void hidden(entry *outside, uint8_t *bytes) {
    outside->bytes = make_entry().kind ? bytes : NULL;
}
#elif CASE == 5 /* the copy is implicit */
void hidden(entry *outside, uint8_t *bytes) {
    take(outside);
#pragma omp task
    take(bytes);
}
#elif CASE == 6
void hidden(entry *outside, uint8_t *bytes) {
    view whole = {bytes, outside->kind};
#pragma omp taskloop firstprivate(whole)
    for (int i = 0; i < 8; i++)
        take(&whole);
}
#elif CASE == 7
void hidden(entry *outside, uint8_t *bytes) {
    take(outside);
#pragma omp task private(bytes)
    take(&bytes);
}
#else
void hidden(entry *outside, uint8_t *bytes) {
    static entry lasting;
    header without_data = {outside->kind, 0, NULL};
    tidy aligned = {bytes, 0};
    struct epoll_event of_the_system = {0, {NULL}};
    outside->bytes = bytes;
    take(&lasting), take(&without_data), take(&aligned), take(&of_the_system);
#pragma omp parallel for firstprivate(bytes)
    for (int i = 0; i < 8; i++)
        take(bytes);
#pragma omp task shared(bytes) firstprivate(without_data)
    take(bytes + without_data.length);
#pragma omp taskwait
}
#endif
