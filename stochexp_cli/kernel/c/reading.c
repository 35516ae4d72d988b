#include "reading.h"

static u32 count_digits(const u8 *text, const u8 *end) {
    const u8 *at = text;
    while (at < end && *at >= '0' && *at <= '9') at++;
    require(at > text && *text != '0');
    return at - text;
}

void read_scalar_text(Reader *reader, Scalar *scalar) {
    u8 tag = *take(reader, 1);
    require(tag >> 5 == 5 || (tag >= 0xd9 && tag <= 0xdb));
    u64 size = tag >> 5 == 5 ? tag & 31u : read_field(reader, 1 << (tag - 0xd9));
    const u8 *text = take(reader, size), *end = reader->at;
    scalar->small = 0;
    scalar->negative = size && *text == '-';
    scalar->top = text + scalar->negative;
    scalar->top_size = count_digits(scalar->top, end);
    if ((text = scalar->top + scalar->top_size) == end) return;
    require(*text == '/');
    scalar->bottom = text + 1;
    scalar->bottom_size = count_digits(scalar->bottom, end);
    require(scalar->bottom + scalar->bottom_size == end);
    require(scalar->bottom_size > 1 || *scalar->bottom != '1');
}

void read_word(const Session *session, Reader *reader, Word *word) {
    word->state = read_state(session, reader);
    word->length = read_array(reader);
    require(word->length && word->length <= MOST_LENGTH);
    for (u32 i = word->length; i--;) word->letters[i] = read_below(reader, session->letters);
}

int compare_words(const Word *left, const Word *right) {
    if (left->state != right->state) return left->state < right->state ? -1 : 1;
    if (left->length != right->length) return left->length < right->length ? -1 : 1;
    return memcmp(left->letters, right->letters, left->length);
}

bool to_class(Word *word, const u8 *correlated, u32 letters) {
    u32 pairs[MOST_LENGTH / 2], count = 0;
    for (u32 i = 0, at; i < word->length; i++) {
        u32 one = word->letters[i];
        if (!one) continue;
        if (++i == word->length || !correlated[one * letters + word->letters[i]]) return false;
        u32 other = word->letters[i];
        u32 pair = one == other ? 0x101 : MIN(one, other) << 8 | MAX(one, other);
        for (at = count++; at && pairs[at - 1] > pair; at--) pairs[at] = pairs[at - 1];
        pairs[at] = pair;
    }
    memset(word->letters, 0, word->length);
    for (u32 i = 0; i < count; i++) {
        word->letters[2 * i] = pairs[i] >> 8;
        word->letters[2 * i + 1] = pairs[i];
    }
    return true;
}

void split_scalar(const Session *session, const Scalar *scalar, Natural *top, Powers *bottom) {
    if (scalar->small) set_natural(top, scalar->small);
    else from_digits(top, scalar->top, scalar->top_size);
    for (u32 i = 0; i < session->prime_count; i++) bottom->of[i] = 0;
    if (!scalar->bottom_size) return;
    Natural rest;
    from_digits(&rest, scalar->bottom, scalar->bottom_size);
    for (u32 i = 0; i < session->prime_count; i++)
        bottom->of[i] = remove_prime(&rest, &session->primes[i], UINT32_MAX);
    require(natural_bits(&rest) == 1);
}

void survey_coefficient(const Session *session, Reader *reader, Survey *survey) {
    pass(reader, 1);
    u32 terms = read_array(reader);
    survey->terms += terms;
    while (terms--) {
        Scalar scalar;
        Natural top;
        Powers bottom;
        read_scalar(reader, &scalar);
        split_scalar(session, &scalar, &top, &bottom);
        survey->bits = MAX(survey->bits, natural_bits(&top));
        for (u32 i = 0; i < session->prime_count; i++)
            survey->denominator.of[i] = MAX(survey->denominator.of[i], bottom.of[i]);
    }
}

void begin_surveyed_sum(Sum *sum, const Session *session, const Survey *survey) {
    Natural common;
    from_powers(session, &common, &survey->denominator);
    int bits = survey->bits + natural_bits(&common) + bit_length(survey->terms);
    begin_sum(sum, session, bits, survey->terms);
}

static bool is_below(const u64 *left, const u64 *right, int key_words) {
    int i = 0;
    while (i < key_words - 1 && left[i] == right[i]) i++;
    return left[i] < right[i];
}

void add_coefficient(const Session *session, Reader *reader, const Survey *survey, Sum *sum,
                     u32 node) {
    Reader monomials = *reader;
    pass(reader, 1);
    u32 terms = read_array(reader);
    require(read_array(&monomials) == terms);
    int key_words = sum->key_words, limbs = sum->limbs;
    u64 keys[2][MOST_KEY_WORDS];
    for (u32 term = 0; term < terms; term++) {
        u64 *key = memset(keys[term & 1], 0, key_words * sizeof(u64));
        require(read_array(&monomials) == session->generators);
        for (u32 i = 0; i < session->generators; i++)
            put_exponent(key, ITEMS(Field, session->fields)[i], read_natural(&monomials));
        require(!term || is_below(key, keys[~term & 1], key_words));

        Scalar scalar;
        Natural top;
        Powers bottom;
        read_scalar(reader, &scalar);
        split_scalar(session, &scalar, &top, &bottom);
        for (u32 i = 0; i < session->prime_count; i++)
            multiply_by_power(&top, &session->primes[i], survey->denominator.of[i] - bottom.of[i]);
        for (int i = top.size; i < limbs; i++) top.limb[i] = 0;
        if (scalar.negative) negate(top.limb, top.limb, limbs);
        add_product(find(sum, &sum->table, node, key, key_words, limbs), top.limb, limbs, 1);
    }
}
