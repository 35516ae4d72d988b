/* Finding where records end, and vouching for them, as artifacts/validation.py would. */

#include "reading.h"

typedef struct {
    Session session;
    Word words[2]; /* the last and the one before; the empty word is below all others */
    u64 seen;
} Check;

EXPORT Check *check_new(void) { return calloc(1, sizeof(Check)); }

/* The bytes of the leading whole records, up to `*count` of them. That is set to how many. */
EXPORT u64 whole_records(const u8 *data, u64 size, u64 *count) {
    const u8 *at = data, *next;
    u64 found = 0;
    for (; found < *count && (next = skip(at, data + size, 1)); found++) at = next;
    *count = found;
    return at - data;
}

static void check_coefficient(const Session *session, Reader *reader) {
    u32 terms = read_array(reader);
    for (u32 i = 0; i < terms; i++) pass_monomial(session, reader);
    require(terms && read_array(reader) == terms);
    for (Scalar scalar; terms--;) read_scalar(reader, &scalar);
}

/* Python's checks and msgpack's reader both recurse, so deeper trees are theirs to judge. */
static void check_tree(Reader *reader, u32 labels, int depth) {
    u32 items = read_array(reader);
    require(items && depth < 100);
    read_below(reader, labels);
    while (--items) check_tree(reader, labels, depth + 1);
}

EXPORT int check_words(Check *check, const u8 *records, u64 size) {
    ENTER(&check->session.owner);
    for (Reader reader = {records, records + size}; reader.at < reader.end; check->seen++) {
        Word *word = &check->words[check->seen & 1];
        read_word(&check->session, &reader, word);
        require(compare_words(&check->words[~check->seen & 1], word) < 0);
        check_coefficient(&check->session, &reader);
    }
    return FINISHED;
}

EXPORT int check_x_monomials(Check *check, const u8 *records, u64 size) {
    ENTER(&check->session.owner);
    for (Reader reader = {records, records + size}; reader.at < reader.end;) {
        read_state(&check->session, &reader);
        check_tree(&reader, check->session.letters, 0);
        check_coefficient(&check->session, &reader);
    }
    return FINISHED;
}
