#include "tests/policies/support.h"

#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static char scratch[] = "scratch-XXXXXX";
static unsigned short random_state[3];

int enter_scratch(void **state) {
    (void)state;
    return mkdtemp(scratch) ? chdir(scratch) : -1;
}

static int discard(const char *path, const struct stat *status, int type, struct FTW *walk) {
    (void)status, (void)type, (void)walk;
    return remove(path);
}

int leave_scratch(void **state) {
    (void)state;
    return chdir("..") || nftw(scratch, discard, 16, FTW_DEPTH | FTW_PHYS);
}

void put_bytes(const char *path, const void *bytes, size_t length) {
    for (const char *slash = strchr(path, '/'); slash; slash = strchr(slash + 1, '/')) {
        char *folder = strndup(path, (size_t)(slash - path));
        mkdir(folder, 0777);
        free(folder);
    }
    int file = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0666);
    assert_int_equal(write(file, bytes, length), length);
    close(file);
}

void put_file(const char *path, const char *text) {
    put_bytes(path, text, strlen(text));
}

char *get_file(const char *path) {
    struct stat status = {0};
    int file = open(path, O_RDONLY);
    if (fstat(file, &status) != 0)
        fail_msg("cannot open %s", path);
    char *text = calloc((size_t)status.st_size + 1, 1);
    assert_int_equal(read(file, text, (size_t)status.st_size), status.st_size);
    close(file);
    return text;
}

void assert_contains_at(const char *text, const char *part, const char *file, int line) {
    if (strstr(text, part))
        return;
    print_error("expected \"%s\" in:\n%.600s\n", part, text);
    _fail(file, line);
}

void seed_random(void) {
    const char *chosen = getenv("TENURE_TEST_SEED");
    unsigned long long seed = chosen ? strtoull(chosen, NULL, 10) : 1992;
    print_message("TENURE_TEST_SEED=%llu\n", seed);
    for (size_t i = 0; i < COUNT_OF(random_state); i++)
        random_state[i] = (unsigned short)(seed >> 16 * i);
}

uint64_t random_bits(void) {
    uint64_t high = (uint32_t)jrand48(random_state);
    return high << 32 | (uint32_t)jrand48(random_state);
}

uint64_t random_below(uint64_t bound) {
    return random_bits() % bound;
}

uint64_t random_magnitude(unsigned most_bits) {
    uint64_t bits = 1 + random_below(most_bits);
    return random_below(4) ? random_bits() >> (64 - bits) : 0;
}
