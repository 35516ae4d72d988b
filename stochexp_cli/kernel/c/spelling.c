/* An expansion's coefficients as text, from Python's spelling of each kind of term.
 *
 * A kind is a monomial and a form: 1 if the numerator is not 1, plus 2 if there is a denominator.
 * Its spelling has the bytes 1 and 2 where those go, and ends in 0.
 */

#include "reading.h"

/* As `Spelled` in spelling.py. */
typedef struct {
    u32 state, length, times, terms;
} Facts;

typedef struct {
    Session session;
    Numbering kinds;
    Buffer spellings, starts, key, needs, text, facts;
} Speller;

EXPORT Speller *spell_new(void) { return calloc(1, sizeof(Speller)); }

/* The spellings that were asked for, in that order. */
EXPORT int spell_learn(Speller *speller, const u8 *spellings, u64 size) {
    ENTER(&speller->session.owner);
    for (u64 i = 0; i < size; i++)
        if (!i || !spellings[i - 1]) PUSH(u32, speller->starts) = speller->spellings.size + i;
    append(&speller->spellings, spellings, size);
    return FINISHED;
}

static void append_small(Buffer *text, u64 value) {
    u8 written[20], *end = written + sizeof written, *start = small_digits(value, end);
    append(text, start, end - start);
}

static void require_lowest_terms(const Session *session, const Scalar *scalar) {
    Natural top;
    Powers bottom;
    split_scalar(session, scalar, &top, &bottom);
    for (u32 i = 0; i < session->prime_count; i++)
        require(!bottom.of[i] || !remove_prime(&top, &session->primes[i], 1));
}

static void spell_term(Speller *speller, const u8 *monomial, size_t size, const Scalar *scalar) {
    bool is_one = scalar->small ? scalar->small == 1 : scalar->top_size == 1 && *scalar->top == '1';
    u8 *key = reuse(&speller->key, 1 + size);
    key[0] = !is_one + 2 * (scalar->bottom_size > 0);
    memcpy(key + 1, monomial, size);
    u32 known = speller->kinds.count, kind = number_of(&speller->kinds, key, 1 + size);
    if (kind == known) append(&speller->needs, key, 1 + size);
    if (speller->needs.size) return;
    Buffer *text = &speller->text;
    for (const u8 *at = speller->spellings.data + ITEMS(u32, speller->starts)[kind]; *at;) {
        const u8 *plain = at;
        while (*at > 2) at++;
        if (at > plain) append(text, plain, at - plain);
        else if (*at++ == 2) append(text, scalar->bottom, scalar->bottom_size);
        else if (scalar->small) append_small(text, scalar->small);
        else append(text, scalar->top, scalar->top_size);
    }
}

static u32 spell_coefficient(Speller *speller, Reader *reader) {
    Reader monomials = *reader;
    pass(reader, 1);
    u32 terms = read_array(reader);
    require(terms && read_array(&monomials) == terms);
    const u8 *previous = NULL;
    for (u32 term = 0; term < terms; term++) {
        const u8 *monomial = monomials.at;
        pass_monomial(&speller->session, &monomials);
        size_t size = monomials.at - monomial;
        /* A monomial that came twice would have to be added up. */
        require(!term || memcmp(previous, monomial, MIN(size, (size_t)(monomial - previous))) > 0);
        previous = monomial;
        Scalar scalar;
        read_scalar(reader, &scalar);
        if (scalar.bottom_size) require_lowest_terms(&speller->session, &scalar);
        if (term) append(&speller->text, scalar.negative ? " - " : " + ", 3);
        else if (scalar.negative) PUSH(u8, speller->text) = '-';
        spell_term(speller, monomial, size, &scalar);
    }
    return terms;
}

/* Gives the Facts of every record, then for each a line of its letters and one of its coefficient.
 * Or else it asks for the kinds that are new, in msgpack. */
EXPORT int spell_records(Speller *speller, const u8 *records, u64 size) {
    Session *session = &speller->session;
    ENTER(&session->owner);
    Buffer *text = &speller->text;
    speller->needs.size = text->size = speller->facts.size = 0;
    for (Reader reader = {records, records + size}; reader.at < reader.end;) {
        Word word;
        read_word(session, &reader, &word);
        Facts facts = {word.state, word.length, 0, 0};
        u8 *at = room(text, 4 * word.length);
        for (u32 i = word.length; i--; *at++ = ',') {
            u8 letter = word.letters[i];
            facts.times += !letter;
            if (letter >= 100) *at++ = '0' + letter / 100;
            if (letter >= 10) *at++ = '0' + letter / 10 % 10;
            *at++ = '0' + letter % 10;
        }
        at[-1] = '\n';
        text->size = at - text->data;
        facts.terms = spell_coefficient(speller, &reader);
        PUSH(u8, *text) = '\n';
        PUSH(Facts, speller->facts) = facts;
    }
    if (speller->needs.size) return give(session, &speller->needs, 0, NEED_SPELLINGS);
    u64 count = COUNT(Facts, speller->facts);
    if (count) append(&speller->facts, text->data, text->size);
    return give(session, &speller->facts, count, FINISHED);
}
