#include "writing.h"

#define MOST_TEXT_KEPT (1 << 20)
/* Up to here, insertion is faster than merging. */
#define SHORTEST_RUN 8

typedef struct {
    u64 lead; /* the key's first word */
    const u64 *key;
} Place;

INLINE bool goes_before(Place left, Place right, int key_words) {
    if (key_words == 1 || !UNLIKELY(left.lead == right.lead)) return left.lead > right.lead;
    int i = 1;
    while (i < key_words - 1 && left.key[i] == right.key[i]) i++;
    return left.key[i] > right.key[i];
}

INLINE void merge(const Place *left, const Place *right, const Place *end, Place *out,
                  int key_words) {
    /* Which run comes next cannot be predicted, so it is chosen with no branch. */
    const Place *middle = right;
    while (left < middle && right < end) {
        const size_t from_right = goes_before(*right, *left, key_words);
        *out++ = left[(right - left) & -from_right];
        right += from_right;
        left += 1 - from_right;
    }
    while (left < middle) *out++ = *left++;
    while (right < end) *out++ = *right++;
}

/* A merge sort of the runs that are already in order, which the walk tends to leave. Returns
 * whichever of the two arrays ends up sorted. `ends` has room for a number for each place. */
INLINE Place *sort_sized(Place *places, Place *spare, u32 *ends, size_t count, int key_words) {
    size_t runs = 0;
    for (size_t first = 0, i; first < count; ends[runs++] = first = i) {
        for (i = first + 1; i < count; i++) {
            const Place moving = places[i];
            if (i >= first + SHORTEST_RUN && goes_before(moving, places[i - 1], key_words)) break;
            size_t j = i;
            for (; j > first && goes_before(moving, places[j - 1], key_words); j--)
                places[j] = places[j - 1];
            places[j] = moving;
        }
    }
    for (; runs > 1; runs = (runs + 1) / 2) {
        for (size_t run = 0, first = 0; run < runs; run += 2) {
            const size_t end = ends[MIN(run + 1, runs - 1)];
            merge(places + first, places + ends[run], places + end, spare + first, key_words);
            ends[run / 2] = first = end;
        }
        Place *merged = spare;
        spare = places;
        places = merged;
    }
    return places;
}

static Place *sorted_places(const Vector *coefficient, int key_words, Buffer *scratch) {
    const size_t count = coefficient->count, stride = 1 + key_words + coefficient->limbs;
    Place *places = reuse(scratch, count * (2 * sizeof(Place) + sizeof(u32)));
    u32 *ends = (u32 *)(places + 2 * count);
    for (size_t i = 0; i < count; i++) {
        const u64 *key = ITEMS(u64, coefficient->entries) + i * stride + 1;
        places[i] = (Place){key[0], key};
    }
    if (key_words == 1) return sort_sized(places, places + count, ends, count, 1);
    return sort_sized(places, places + count, ends, count, key_words);
}

/* Nearly every exponent is below 128, and so is its own byte. */
INLINE u8 *write_monomial(u8 *restrict at, const u64 *key, const Field *fields, u32 generators) {
    at = write_array(at, generators);
    u32 seen = 0;
    for (u32 i = 0; i < generators; i++) {
        const u32 exponent = get_exponent(key, fields[i]);
        seen |= exponent;
        at[i] = exponent;
    }
    if (seen < 0x80) return at + generators;
    for (u32 i = 0; i < generators; i++) at = write_natural(at, get_exponent(key, fields[i]));
    return at;
}

/* The digits of a denominator that is not 1. */
static const u8 *denominator_text(const Session *session, Writer *writer, const Powers *powers,
                                  size_t *size) {
    if (writer->texts.size > MOST_TEXT_KEPT) {
        writer->texts.size = writer->ends.size = 0;
        forget(&writer->denominators);
    }
    u32 number = number_of(&writer->denominators, powers, session->prime_count * sizeof(u32));
    if (number == COUNT(u32, writer->ends)) {
        Natural value;
        from_powers(session, &value, powers);
        u8 text[MOST_DIGITS], *end = text + sizeof text, *start = digits(&value, end);
        append(&writer->texts, start, end - start);
        PUSH(u32, writer->ends) = writer->texts.size;
    }
    u32 start = number ? ITEMS(u32, writer->ends)[number - 1] : 0;
    *size = ITEMS(u32, writer->ends)[number] - start;
    return writer->texts.data + start;
}

static u8 *write_scalar(const Session *session, Writer *writer, u8 *at, const u64 *value, int limbs,
                        const Powers *denominator) {
    Natural top;
    Powers bottom;
    bool negative = magnitude_of(&top, value, limbs), whole = true;
    for (u32 i = 0; i < session->prime_count; i++) {
        u32 power = denominator->of[i];
        bottom.of[i] = power - remove_prime(&top, &session->primes[i], power);
        whole &= !bottom.of[i];
    }
    if (whole && top.size == 1) {
        if (!negative) return write_natural(at, top.limb[0]);
        if (top.limb[0] <= (u64)1 << 63) return write_negative(at, top.limb[0]);
    }
    u8 text[2 * MOST_DIGITS + 2], *end = text + sizeof text, *start = end;
    if (!whole) {
        size_t size;
        const u8 *below = denominator_text(session, writer, &bottom, &size);
        start = memcpy(start - size, below, size);
        *--start = '/';
    }
    start = digits(&top, start);
    if (negative) *--start = '-';
    at = write_text_size(at, end - start);
    return (u8 *)memcpy(at, start, end - start) + (end - start);
}

void write_record(const Session *session, Block *block, const Word *word, const Vector *coefficient,
                  const Powers *denominator, Writer *writer) {
    const int key_words = session->key_words, limbs = coefficient->limbs;
    const size_t count = coefficient->count;
    const Place *places = sorted_places(coefficient, key_words, &writer->order);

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
    for (size_t term = 0; term < count; term++)
        at = write_monomial(at, places[term].key, fields, generators);
    bytes->size = write_array(at, count) - bytes->data;
    bool is_whole = true;
    for (u32 i = 0; i < session->prime_count; i++) is_whole &= !denominator->of[i];
    for (size_t term = 0; term < count; term++) {
        const u64 *value = places[term].key + key_words;
        const bool negative = value[0] >> 63;
        bool is_small = is_whole;
        for (int i = 1; i < limbs; i++) is_small &= value[i] == -(u64)negative;
        at = room(bytes, 2 * MOST_DIGITS + 8);
        if (!is_small) at = write_scalar(session, writer, at, value, limbs, denominator);
        else at = negative ? write_negative(at, -value[0]) : write_natural(at, value[0]);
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
