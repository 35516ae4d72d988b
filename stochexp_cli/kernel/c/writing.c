#include "writing.h"

#define MOST_TEXT_KEPT (1 << 20)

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
    const size_t count = coefficient->count, stride = 1 + key_words + limbs;
    Place *places = reuse(&writer->order, 2 * count * sizeof(Place));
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
        at = write_scalar(session, writer, at, places[term].key + key_words, limbs, denominator);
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
