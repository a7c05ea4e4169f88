/* The rivals hash as tn_map does. */
#pragma once

#include "contender.h"

#include <sys/random.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

static unsigned char secret[XXH3_SECRET_SIZE_MIN];

static inline void draw_secret(void) {
    check(getentropy(secret, sizeof secret) == 0, "no entropy");
}

static inline uint64_t hash_of(const key *k) {
    return XXH3_64bits_withSecret(k, sizeof *k, secret, sizeof secret);
}
