#include "writing.h"

typedef struct {
    u64 lead; /* the key's first word */
    const u64 *key;
} Place;

INLINE bool goes_before(Place left, Place right, int key_words) {
    if (left.lead != right.lead || key_words == 1) return left.lead > right.lead;
    int i = 1;
    while (i < key_words - 1 && left.key[i] == right.key[i]) i++;
    return left.key[i] > right.key[i];
}

/* A merge sort, since qsort's calls would cost as much as the rest of the writing. */
static void sort_descending(Place *places, Place *spare, size_t count, int key_words) {
    if (count <= 24) {
        for (size_t i = 1, j; i < count; i++) {
            Place moving = places[i];
            for (j = i; j && goes_before(moving, places[j - 1], key_words); j--)
                places[j] = places[j - 1];
            places[j] = moving;
        }
        return;
    }
    size_t half = count / 2, left = 0, right = half;
    sort_descending(places, spare, half, key_words);
    sort_descending(places + half, spare, count - half, key_words);
    memcpy(spare, places, half * sizeof(Place));
    for (Place *at = places; left < half; at++) {
        bool from_right = right < count && goes_before(places[right], spare[left], key_words);
        *at = from_right ? places[right++] : spare[left++];
    }
}

static u8 *write_scalar(const Session *session, u8 *at, const u64 *value, int limbs,
                        const Powers *denominator) {
    Natural top, bottom;
    bool negative = magnitude_of(&top, value, limbs);
    set_natural(&bottom, 1);
    for (u32 i = 0; i < session->prime_count; i++) {
        const Prime *prime = &session->primes[i];
        u32 power = denominator->of[i];
        multiply_by_power(&bottom, prime, power - remove_prime(&top, prime, power));
    }
    bool whole = bottom.size == 1 && bottom.limb[0] == 1;
    if (whole && top.size == 1) {
        if (!negative) return write_natural(at, top.limb[0]);
        if (top.limb[0] <= (u64)1 << 63) return write_negative(at, top.limb[0]);
    }
    u8 text[2 * MOST_DIGITS + 2], *end = text + sizeof text, *start = end;
    if (!whole) {
        start = digits(&bottom, start);
        *--start = '/';
    }
    start = digits(&top, start);
    if (negative) *--start = '-';
    at = write_text_size(at, end - start);
    return (u8 *)memcpy(at, start, end - start) + (end - start);
}

void write_record(const Session *session, Block *block, const Word *word, const Vector *coefficient,
                  const Powers *denominator, Buffer *order) {
    const int key_words = session->key_words, limbs = coefficient->limbs;
    const size_t count = coefficient->count, stride = 1 + key_words + limbs;
    Place *places = reuse(order, 2 * count * sizeof(Place));
    for (size_t i = 0; i < count; i++) {
        const u64 *key = ITEMS(u64, coefficient->entries) + i * stride + 1;
        places[i] = (Place){key[0], key};
    }
    sort_descending(places, places + count, count, key_words);

    Buffer *bytes = &block->bytes;
    const u32 generators = session->generators;
    const Field *fields = ITEMS(Field, session->fields);
    u8 *at = room(bytes, 32 + 2 * word->length + count * 5 * (generators + 1));
    at = write_array(write_natural(write_array(at, 4), word->state), word->length);
    for (u32 i = word->length; i--;) at = write_natural(at, word->letters[i]);
    block->last = bytes->size;
    block->last_end = at - bytes->data;
    if (!block->count++) block->first_end = block->last_end;

    at = write_array(at, count);
    for (size_t term = 0; term < count; term++) {
        const u64 *key = places[term].key;
        at = write_array(at, generators);
        for (u32 i = 0; i < generators; i++) at = write_natural(at, get_exponent(key, fields[i]));
    }
    bytes->size = write_array(at, count) - bytes->data;
    for (size_t term = 0; term < count; term++) {
        at = room(bytes, 2 * MOST_DIGITS + 8);
        at = write_scalar(session, at, places[term].key + key_words, limbs, denominator);
        bytes->size = at - bytes->data;
    }
    require(bytes->size - block->last <= session->record_bytes);
}

int give_block(Session *session, Block *block) {
    session->result = (Result){block->bytes.data, block->bytes.size, block->count,
                               block->first_end,  block->last,       block->last_end};
    block->bytes.size = block->count = 0;
    return BLOCK;
}
