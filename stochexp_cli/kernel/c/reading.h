/* Reading records. Only what stochexp itself would have written is taken; the rest is declined. */
#pragma once

#include "msgpack.h"
#include "vectors.h"

/* A rational that is not zero: `small`, or if that is 0, digits with no zero in front. */
typedef struct {
    bool negative;
    u64 small;
    const u8 *top, *bottom;
    u32 top_size, bottom_size; /* no bottom for an integer */
} Scalar;

typedef struct {
    u32 state, length;
    u8 letters[MOST_LENGTH]; /* from the last to the first */
} Word;

/* What adding up some coefficients needs to know beforehand. */
typedef struct {
    Powers denominator; /* the least common one */
    int bits;           /* of the largest numerator */
    size_t terms;
} Survey;

/* Whether a word has a mean; see `Brownian`. If so, it is replaced by one that stands for all with
 * that mean: its pairs in order, then its time letters. `correlated` has a byte for each pair. */
bool to_class(Word *word, const u8 *correlated, u32 letters);
void read_scalar_text(Reader *reader, Scalar *scalar);

INLINE void read_scalar(Reader *reader, Scalar *scalar) {
    u8 tag = peek(reader);
    scalar->bottom_size = 0;
    scalar->negative = tag >= 0xe0 || (tag >= 0xd0 && tag <= 0xd3);
    if (scalar->negative) {
        int size = tag >= 0xe0 ? 1 : 1 << (*take(reader, 1) - 0xd0);
        u64 value = read_field(reader, size), sign = (u64)1 << (8 * size - 1);
        require(value & sign);
        scalar->small = 2 * sign - value;
    } else if (tag < 0x80 || (tag >= 0xcc && tag <= 0xcf)) {
        require((scalar->small = read_natural(reader)));
    } else {
        read_scalar_text(reader, scalar);
    }
}

INLINE void pass_monomial(const Session *session, Reader *reader) {
    require(read_array(reader) == session->generators);
    for (u32 i = session->generators; i--;) read_natural(reader);
}

/* The start of a record: its state. */
INLINE u32 read_state(const Session *session, Reader *reader) {
    require(read_array(reader) == 4);
    return read_below(reader, session->states);
}

INLINE void pass(Reader *reader, u64 objects) {
    require((reader->at = skip(reader->at, reader->end, objects)));
}

/* The start of an expansion's record. */
void read_word(const Session *session, Reader *reader, Word *word);
int compare_words(const Word *left, const Word *right);
void split_scalar(const Session *session, const Scalar *scalar, Natural *top, Powers *bottom);

/* These read a coefficient: its monomials, then its scalars. */
void survey_coefficient(const Session *session, Reader *reader, Survey *survey);
void begin_surveyed_sum(Sum *sum, const Session *session, const Survey *survey);
void add_coefficient(const Session *session, Reader *reader, const Survey *survey, Sum *sum,
                     u32 node);
