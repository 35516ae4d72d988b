/* What every task of the kernel starts with: the shape of a model's records, and a result. */
#pragma once

#include "integers.h"

#define MOST_KEY_WORDS 32
#define MOST_LETTERS 256
#define MOST_LENGTH 511

/* As `_Result` in session.py. It is good until the next call. */
typedef struct {
    const u8 *data;
    u64 size, count;
    /* In a block: where the first record's word ends, the last record starts and its word ends. */
    u64 first_end, last, last_end;
} Result;

/* A monomial is a key of a few words, with the first generator's exponent in the top bits, so that
 * keys add as monomials multiply, and compare as they are ordered. A spare bit above each exponent
 * shows an overflow before it can reach the next. */
typedef struct {
    u32 word, shift, most;
} Field;

typedef struct {
    Result result;
    Owner owner;
    u32 states, letters, generators, prime_count;
    u64 block_bytes, record_bytes;
    int key_words;
    Buffer fields;
    u64 spare_bits[MOST_KEY_WORDS];
    Prime primes[MOST_PRIMES];
} Session;

INLINE int give(Session *session, const Buffer *buffer, u64 count, int status) {
    session->result = (Result){.data = buffer->data, .size = buffer->size, .count = count};
    return status;
}

static inline void from_powers(const Session *session, Natural *n, const Powers *powers) {
    set_natural(n, 1);
    for (u32 i = 0; i < session->prime_count; i++)
        multiply_by_power(n, &session->primes[i], powers->of[i]);
}

INLINE void put_exponent(u64 *key, Field field, u64 exponent) {
    require(exponent <= field.most);
    key[field.word] |= exponent << field.shift;
}

INLINE u32 get_exponent(const u64 *key, Field field) {
    return key[field.word] >> field.shift & field.most;
}
