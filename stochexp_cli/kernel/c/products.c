/* Pairs of parts of two series as the walk's nodes, as in expansion/products.py.
 *
 * A part is what is left of a series once an ending is taken off the words that have it. Its
 * constant is the coefficient of that ending, and is a row of `Product.constants`.
 */

#include "walk.h"

INLINE Part *part_at(const Product *product, u32 part) {
    return ITEMS(Part, product->parts) + part;
}

static u32 new_part(Product *product, u32 letter, u32 grade, u32 sibling) {
    PUSH(Part, product->parts) = (Part){letter, grade, 0, sibling};
    return COUNT(Part, product->parts) - 1;
}

static u32 part_of(Product *product, u32 part, const Word *word) {
    for (u32 i = 0; i < word->length; i++) {
        const Part parent = *part_at(product, part);
        const u32 letter = word->letters[i];
        u32 child = parent.child;
        while (child && part_at(product, child)->letter != letter)
            child = part_at(product, child)->sibling;
        if (!child) {
            child = new_part(product, letter, parent.grade + 1 + !letter, parent.child);
            part_at(product, part)->child = child;
        }
        part = child;
    }
    return part;
}

/* Reads up to the coefficient. Returns whether the record is one of the series' that can matter. */
static bool is_wanted(const Walk *walk, Reader *reader, u32 state, Word *word) {
    word->state = read_state(&walk->session, reader);
    word->length = read_array(reader);
    require(word->length <= MOST_LENGTH);
    for (u32 i = word->length; i--;) word->letters[i] = read_below(reader, walk->session.letters);
    return word->state == state && word->length <= walk->stop;
}

static void add_constant(Walk *walk, u32 part, Reader *reader, Survey survey) {
    const Session *session = &walk->session;
    Rows *rows = &walk->product.constants;
    survey.terms = 1;
    begin_surveyed_sum(&walk->sum, session, &survey);
    add_coefficient(session, reader, &survey, &walk->sum, DONE);
    end_sum(&walk->sum, session, &walk->done, NULL);
    const size_t stride = 1 + session->key_words + walk->done.limbs;
    open_row(rows, part);
    for (size_t i = 0; i < walk->done.count; i++) {
        const u64 *key = ITEMS(u64, walk->done.entries) + i * stride + 1;
        Natural size;
        const bool negative = magnitude_of(&size, key + session->key_words, walk->done.limbs);
        PUSH(Step, rows->steps) = (Step){0, DONE, add_factor(walk, key, &size, negative), 1};
    }
    close_row(walk, rows, part);
}

/* `spans` and `factors` are as for forests. No word is made beyond the length or the grade. */
EXPORT int walk_use_products(Walk *walk, const u32 *spans, const u32 *factors, u32 stop,
                             u32 grade) {
    ENTER(&walk->session.owner);
    Product *product = &walk->product;
    size_t pairs = walk->session.letters * walk->session.letters;
    append(&product->spans, spans, (pairs + 1) * sizeof(u32));
    append(&product->factors, factors, spans[pairs] * sizeof(u32));
    walk->stop = stop;
    product->most_grade = grade;
    clear_rows(&product->constants);
    /* Neither numbering uses 0. */
    number_of(&product->pairs, &(Pair){new_part(product, 0, 0, 0), 0}, sizeof(Pair));
    return FINISHED;
}

/* The left series, and then the right one: those of the records that have this state. */
EXPORT int walk_add_series(Walk *walk, const u8 *records, u64 size, u32 state) {
    ENTER(&walk->session.owner);
    Product *product = &walk->product;
    Survey survey = {.terms = 0};
    Word word;
    for (Reader reader = {records, records + size}; reader.at < reader.end;) {
        if (is_wanted(walk, &reader, state, &word))
            survey_coefficient(&walk->session, &reader, &survey);
        else pass(&reader, 2);
    }
    product->whole = (Pair){product->whole.right, new_part(product, 0, 0, 0)};
    for (Reader reader = {records, records + size}; reader.at < reader.end;) {
        if (is_wanted(walk, &reader, state, &word))
            add_constant(walk, part_of(product, product->whole.right, &word), &reader, survey);
        else pass(&reader, 2);
    }
    for (u32 i = 0; i < walk->session.prime_count; i++)
        product->denominator.of[i] += survey.denominator.of[i];
    return FINISHED;
}

/* The words of the product but the empty one, or if `is_half` those of left ▷ right. */
EXPORT int walk_multiply(Walk *walk, u32 is_half) {
    ENTER(&walk->session.owner);
    Product *product = &walk->product;
    Sum *sum = &walk->sum;
    const u64 one[MOST_KEY_WORDS] = {0};
    const u32 node = number_of(&product->pairs, &product->whole, sizeof(Pair));
    product->is_half = is_half;
    begin_sum(sum, &walk->session, 1, 1);
    *find(sum, &sum->table, node, one, sum->key_words, sum->limbs) = 1;
    begin_walk(walk, 0, walk->stop, &product->denominator);
    return FINISHED;
}

EXPORT u64 walk_pairs_met(const Walk *walk) { return walk->product.met; }

static Pair pair_of(const Product *product, u32 node) {
    Pair pair;
    size_t size;
    memcpy(&pair, key_of(&product->pairs, node, &size), sizeof pair);
    return pair;
}

/* With `partner` 0, the step of a lone letter. Otherwise that of two which meet, in dt. */
static void add_steps(Walk *walk, u32 partner, u32 letter, Pair target) {
    Product *product = &walk->product;
    const u32 *span = ITEMS(u32, product->spans) + partner * walk->session.letters + letter;
    const u32 grade = part_at(product, target.left)->grade + part_at(product, target.right)->grade;
    if (span[0] == span[1] || grade > product->most_grade) return;
    const u32 node = number_of(&product->pairs, &target, sizeof target);
    for (u32 at = span[0]; at < span[1]; at++)
        PUSH(Step, walk->rows.steps) =
            (Step){partner ? 0 : letter, node, ITEMS(u32, product->factors)[at], 1};
}

#define EACH_CHILD(name, part) \
    for (u32 name = part_at(product, part)->child; name; name = part_at(product, name)->sibling)

u32 add_pair_row(Walk *walk, u32 node) {
    const Product *product = &walk->product;
    const Pair pair = pair_of(product, node);
    const size_t before = walk->rows.steps.size;
    open_row(&walk->rows, node);
    EACH_CHILD(right, pair.right)
        add_steps(walk, 0, part_at(product, right)->letter, (Pair){pair.left, right});
    if (!product->is_half || memcmp(&pair, &product->whole, sizeof pair)) {
        EACH_CHILD(left, pair.left) {
            const u32 own = part_at(product, left)->letter;
            add_steps(walk, 0, own, (Pair){left, pair.right});
            EACH_CHILD(right, pair.right) {
                const u32 other = part_at(product, right)->letter;
                if (own && other) add_steps(walk, own, other, (Pair){left, right});
            }
        }
    }
    close_row(walk, &walk->rows, node);
    return walk->rows.steps.size - before;
}

void point_at_right_constants(Walk *walk, const Vector *pairs) {
    Product *product = &walk->product;
    const size_t stride = 1 + walk->session.key_words + pairs->limbs;
    Vector *pointed = &product->pointed;
    u64 *at = reuse(&pointed->entries, pairs->count * stride * sizeof(u64));
    pointed->count = 0;
    pointed->limbs = pairs->limbs;
    pointed->bits = pairs->bits;
    product->met += pairs->count;
    for (size_t i = 0; i < pairs->count; i++) {
        const u64 *entry = ITEMS(u64, pairs->entries) + i * stride;
        const Pair pair = pair_of(product, *entry);
        const u32 row = *start_of(&product->constants, pair.right);
        if (!row || !*start_of(&product->constants, pair.left)) continue;
        *at++ = (u64)pair.left << 32 | row;
        for (size_t k = 1; k < stride; k++) *at++ = entry[k];
        pointed->count++;
    }
}

void point_at_left_constants(Walk *walk) {
    Product *product = &walk->product;
    Vector *pointed = &product->pointed;
    end_sum(&walk->sum, &walk->session, &walk->done, pointed);
    const size_t stride = 1 + walk->session.key_words + pointed->limbs;
    for (size_t i = 0; i < pointed->count; i++) {
        u64 *entry = ITEMS(u64, pointed->entries) + i * stride;
        *entry = *start_of(&product->constants, *entry);
    }
}
