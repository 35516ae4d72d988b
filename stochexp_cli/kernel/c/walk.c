#include "walk.h"

/* Limb products in one call, a few hundredths of a second, so that Python can take a signal. */
#define BUDGET (1 << 23)
/* Stands for the start of a row that Python has been asked for. */
#define ASKED UINT32_MAX

EXPORT Walk *walk_new(void) { return calloc(1, sizeof(Walk)); }

void clear_rows(Rows *rows) {
    rows->starts.size = rows->steps.size = rows->bits = 0;
    PUSH(Step, rows->steps) = (Step){.letter = NO_LETTER};
}

INLINE const Factor *factor_at(const Walk *walk, u32 offset) {
    return (const Factor *)(ITEMS(u64, walk->factors) + offset);
}

void open_row(Rows *rows, u32 node) { *start_of(rows, node) = COUNT(Step, rows->steps); }

void close_row(const Walk *walk, Rows *rows, u32 node) {
    Step *steps = ITEMS(Step, rows->steps) + *start_of(rows, node);
    size_t count = COUNT(Step, rows->steps) - *start_of(rows, node);
    u64 times = 0;
    u32 bits = 0;
    for (size_t i = 0, j; i < count; i++) {
        Step moving = steps[i];
        for (j = i; j && steps[j - 1].letter > moving.letter; j--) steps[j] = steps[j - 1];
        steps[j] = moving;
        times += moving.times;
        bits = MAX(bits, factor_at(walk, moving.factor)->bits);
    }
    rows->bits = MAX(rows->bits, (int)bits + bit_length(times));
    PUSH(Step, rows->steps) = (Step){.letter = NO_LETTER};
}

static Powers powers_from(const Session *session, const u32 *listed) {
    Powers powers = {{0}};
    for (u32 i = 0; i < session->prime_count; i++) powers.of[i] = listed[i];
    return powers;
}

EXPORT int walk_prepare(Walk *walk, const u32 *related, const u32 *scales) {
    Session *session = &walk->session;
    ENTER(&session->owner);
    for (u32 i = 0; i < session->generators; i++) {
        Field field = ITEMS(Field, session->fields)[i];
        if (related[i]) put_exponent(walk->related, field, field.most);
        walk->has_relations |= related[i];
    }
    for (u32 letter = 0; letter < session->letters; letter++)
        PUSH(Powers, walk->scales) = powers_from(session, scales + letter * session->prime_count);
    clear_rows(&walk->rows);
    clear_rows(&walk->forms);
    return FINISHED;
}

u32 add_factor(Walk *walk, const u64 *key, const Natural *size, bool negative) {
    const int key_words = walk->session.key_words;
    size_t offset = COUNT(u64, walk->factors);
    size_t bytes = sizeof(Factor) + (key_words + size->size + 1) * sizeof(u64);
    Factor *factor = memset(extend(&walk->factors, bytes), 0, bytes);
    memcpy(factor->words, key, key_words * sizeof(u64));
    u64 *limbs = memcpy(factor->words + key_words, size->limb, size->size * sizeof(u64));
    u128 value = (u128)limbs[1] << 64 | limbs[0];
    if (negative) value = -value;
    factor->low = value;
    factor->high = value >> 64;
    factor->bits = natural_bits(size);
    factor->negative = negative;
    return offset;
}

/* Returns the factor's offset. `magnitude` is little-endian, and not zero. */
EXPORT int walk_add_factor(Walk *walk, const u32 *exponents, const u8 *magnitude, u32 bits,
                           u32 negative) {
    Session *session = &walk->session;
    ENTER(&session->owner);
    require(bits < 64 * MOST_LIMBS);
    u64 key[MOST_KEY_WORDS] = {0};
    for (u32 i = 0; i < session->generators; i++)
        put_exponent(key, ITEMS(Field, session->fields)[i], exponents[i]);
    Natural size = {.size = (bits + 63) / 64};
    for (u32 i = 0; 8 * i < bits; i++) size.limb[i / 8] |= (u64)magnitude[i] << i % 8 * 8;
    return add_factor(walk, key, &size, negative);
}

/* `listed` holds, for each row, its node, its number of steps, and their (letter, target, factor).
 */
EXPORT int walk_add_rows(Walk *walk, u32 are_forms, const u32 *listed, u32 count) {
    ENTER(&walk->session.owner);
    Rows *rows = are_forms ? &walk->forms : &walk->rows;
    while (count--) {
        u32 node = *listed++, steps = *listed++;
        open_row(rows, node);
        for (; steps--; listed += 3)
            PUSH(Step, rows->steps) = (Step){listed[0], listed[1], listed[2], 1};
        close_row(walk, rows, node);
    }
    return FINISHED;
}

/* Drop the normal forms, for others that have been multiplied by `scale`. */
EXPORT int walk_rescale_forms(Walk *walk, const u32 *scale) {
    ENTER(&walk->session.owner);
    walk->form_scale = powers_from(&walk->session, scale);
    clear_rows(&walk->forms);
    return FINISHED;
}

EXPORT int walk_set_means_aside(Walk *walk, const u8 *correlated) {
    ENTER(&walk->session.owner);
    append(&walk->correlated, correlated, walk->session.letters * walk->session.letters);
    return FINISHED;
}

static void begin_phase(Walk *walk, int phase) {
    walk->phase = phase;
    walk->at = 0;
    walk->following = NO_LETTER;
}

/* Start from what is in the walk's sum. */
void begin_walk(Walk *walk, u32 state, u32 stop, const Powers *denominator) {
    end_sum(&walk->sum, &walk->session, &walk->done, &walk->levels[0].vector);
    walk->levels[0].denominator = *denominator;
    walk->word.state = state;
    walk->word.length = walk->fixed = 0;
    walk->stop = stop;
    begin_phase(walk, ENTERING);
}

/* The words of a node that have at most `stop` letters and this ending, given from its last. */
EXPORT int walk_start(Walk *walk, u32 state, u32 node, const u8 *ending, u32 length, u32 stop) {
    Session *session = &walk->session;
    ENTER(&session->owner);
    require(length <= MOST_LENGTH);
    Sum *sum = &walk->sum;
    const u64 one[MOST_KEY_WORDS] = {0};
    begin_sum(sum, session, 1, 1);
    *find(sum, &sum->table, node, one, sum->key_words, sum->limbs) = 1;
    begin_walk(walk, state, stop, &(Powers){{0}});
    memcpy(walk->word.letters, ending, walk->fixed = length);
    return FINISHED;
}

/* The inner loop. Adds to the walk's sum the steps with this letter, from entry `at` on, while the
 * budget lasts. It is compiled once for each common pair of sizes. */
INLINE void advance_sized(Walk *walk, Vector *source, const Rows *rows, u32 letter, int key_words,
                          int limbs) {
    const Step *steps = ITEMS(Step, rows->steps);
    const u64 *factors = ITEMS(u64, walk->factors);
    const int held = source->limbs;
    const size_t stride = 1 + key_words + held, count = source->count;
    Table table = walk->sum.table;
    size_t at = walk->at;
    u32 following = walk->following;
    i64 budget = walk->budget;
    for (; at < count && budget > 0; at++) {
        u64 *entry = ITEMS(u64, source->entries) + at * stride;
        /* The high half is 0, but for a product's left part, which is then the target. */
        const Step *step = steps + (u32)entry[0];
        const u32 shift = entry[0] >> 32;
        while (UNLIKELY(step->letter < letter)) step++;
        const u64 *given = entry + 1 + key_words;
        const u128 narrow = (u128)(held > 1 ? given[1] : -(given[0] >> 63)) << 64 | given[0];
        u64 key[MOST_KEY_WORDS], signed_value[2][MOST_LIMBS], multiple[MOST_LIMBS];
        if (limbs > 2 && step->letter == letter) {
            for (int i = 0; i < limbs; i++)
                signed_value[0][i] = i < held ? given[i] : -(given[held - 1] >> 63);
            negate(signed_value[1], signed_value[0], limbs);
        }
        for (; step->letter == letter; step++) {
            const Factor *factor = (const Factor *)(factors + step->factor);
            for (int i = 0; i < key_words; i++) key[i] = entry[1 + i] + factor->words[i];
            u64 *sum = find(&walk->sum, &table, step->target + shift, key, key_words, limbs);
            budget -= key_words + limbs;
            if (limbs == 1) {
                *sum += (u64)narrow * factor->low * step->times;
                continue;
            }
            if (limbs == 2) {
                u128 total = narrow * ((u128)factor->high << 64 | factor->low) * step->times;
                total += (u128)sum[1] << 64 | sum[0];
                sum[0] = total;
                sum[1] = total >> 64;
                continue;
            }
            const u64 *value = signed_value[factor->negative];
            if (step->times != 1) {
                add_product(memset(multiple, 0, limbs * sizeof(u64)), value, limbs, step->times);
                value = multiple;
            }
            add_product(sum, value, limbs, factor->words[key_words]);
            for (u32 i = 1; 64 * i < factor->bits; i++, budget -= limbs)
                add_product(sum + i, value, limbs - i, factor->words[key_words + i]);
        }
        entry[0] = step - steps;
        following = MIN(following, step->letter);
        budget--;
    }
    walk->sum.table = table;
    walk->at = at;
    walk->following = following;
    walk->budget = budget;
}

/* Returns whether it reached the last entry. */
static bool advance(Walk *walk, Vector *source, const Rows *rows, u32 letter) {
    int key_words = walk->sum.key_words, limbs = walk->sum.limbs;
    if (key_words == 1 && limbs == 1) advance_sized(walk, source, rows, letter, 1, 1);
    else if (key_words == 2 && limbs == 1) advance_sized(walk, source, rows, letter, 2, 1);
    else if (key_words == 1 && limbs == 2) advance_sized(walk, source, rows, letter, 1, 2);
    else if (key_words == 1 && limbs == 3) advance_sized(walk, source, rows, letter, 1, 3);
    else if (key_words == 1) advance_sized(walk, source, rows, letter, 1, limbs);
    else if (key_words == 2 && limbs == 2) advance_sized(walk, source, rows, letter, 2, 2);
    else advance_sized(walk, source, rows, letter, key_words, limbs);
    return walk->at == source->count;
}

static void begin_advance(Walk *walk, const Vector *source, const Rows *rows, int phase) {
    int bits = source->bits + rows->bits + bit_length(source->count);
    begin_sum(&walk->sum, &walk->session, bits, source->count);
    begin_phase(walk, phase);
}

/* Point each entry at its node's steps. Returns FINISHED once all are. */
static int enter(Walk *walk, Vector *vector) {
    const size_t stride = 1 + walk->session.key_words + vector->limbs;
    const Forests *forests = &walk->forests;
    const u64 reach = 2 * (u64)(walk->stop - walk->word.length); /* in the Itô basis */
    u64 *entries = ITEMS(u64, vector->entries);
    for (; walk->at < vector->count; walk->at++) {
        u64 *entry = entries + walk->at * stride;
        if (forests->is_ito && ITEMS(u32, forests->sizes)[*entry] > reach) {
            *entry = 0;
            continue;
        }
        u32 start = *start_of(&walk->rows, *entry);
        if (UNLIKELY(!start)) {
            if (!forests->spans.size && !walk->product.spans.size) break;
            if (walk->budget <= 0) return PAUSED;
            walk->budget -= (forests->spans.size ? add_forest_row : add_pair_row)(walk, *entry);
            start = *start_of(&walk->rows, *entry);
        }
        *entry = start;
        walk->following = MIN(walk->following, ITEMS(Step, walk->rows.steps)[start].letter);
    }
    if (walk->at == vector->count) return FINISHED;
    walk->needs.size = 0;
    for (size_t at = walk->at; at < vector->count; at++) {
        u32 node = entries[at * stride], *start = start_of(&walk->rows, node);
        if (!*start) {
            *start = ASKED;
            PUSH(u32, walk->needs) = node;
        }
    }
    return give(&walk->session, &walk->needs, COUNT(u32, walk->needs), NEED_STEPS);
}

/* Point each of a finished coefficient's entries at its normal form, or else ask for those that are
 * missing, each as its node and then its exponents. */
static int enter_forms(Walk *walk) {
    Session *session = &walk->session;
    const int key_words = session->key_words;
    const size_t stride = 1 + key_words + walk->done.limbs;
    u64 *first = ITEMS(u64, walk->done.entries), *end = first + walk->done.count * stride;
    u64 part[MOST_KEY_WORDS], missing = walk->needs.size = 0;
    for (u64 *entry = first; entry < end; entry += stride) {
        for (int i = 0; i < key_words; i++) part[i] = entry[1 + i] & walk->related[i];
        u32 node = number_of(&walk->parts, part, key_words * sizeof(u64));
        u32 *start = start_of(&walk->forms, node);
        if ((*entry = *start)) continue;
        *start = ASKED;
        missing++;
        PUSH(u32, walk->needs) = node;
        for (u32 i = 0; i < session->generators; i++)
            PUSH(u32, walk->needs) = get_exponent(part, ITEMS(Field, session->fields)[i]);
    }
    if (missing) return give(session, &walk->needs, missing, NEED_NORMAL_FORMS);
    for (u64 *entry = first; entry < end; entry += stride)
        for (int i = 0; i < key_words; i++) entry[1 + i] &= ~walk->related[i];
    return FINISHED;
}

INLINE void multiply_powers(const Session *session, Powers *product, const Powers *left,
                            const Powers *right) {
    for (u32 i = 0; i < session->prime_count; i++) product->of[i] = left->of[i] + right->of[i];
}

static void choose_letter(Walk *walk, Level *level) {
    u32 depth = walk->word.length;
    if (level->letter == NO_LETTER) {
        if (depth) walk->word.length--;
        else begin_phase(walk, FLUSHING);
        return;
    }
    require(depth < MOST_LENGTH);
    if (depth >= walk->fixed) walk->word.letters[depth] = level->letter;
    begin_advance(walk, &level->vector, &walk->rows, ADVANCING);
}

static void begin_word(Walk *walk) {
    bool is_word = walk->done.count && walk->word.length >= walk->fixed;
    begin_phase(walk, !is_word ? ENTERING : walk->has_relations ? REDUCING : WRITING);
}

static void descend(Walk *walk, Level *level) {
    u32 depth = walk->word.length++;
    level->letter = depth < walk->fixed ? NO_LETTER : walk->following;
    if (level->letter == NO_LETTER) shrink(&level->vector.entries);
    end_sum(&walk->sum, &walk->session, &walk->done, &level[1].vector);
    const Powers *scale = ITEMS(Powers, walk->scales) + walk->word.letters[depth];
    multiply_powers(&walk->session, &level[1].denominator, &level->denominator, scale);
    if (!walk->product.spans.size) return begin_word(walk);
    point_at_right_constants(walk, &level[1].vector);
    begin_advance(walk, &walk->product.pointed, &walk->product.constants, BY_RIGHT);
}

static void set_aside(Walk *walk, const Block *block) {
    memcpy(walk->paired.letters, walk->word.letters, walk->paired.length = walk->word.length);
    if (!to_class(&walk->paired, walk->correlated.data, walk->session.letters)) return;
    append(&walk->aside, block->bytes.data + block->last, block->bytes.size - block->last);
    walk->aside_count++;
}

static int give_aside(Walk *walk) {
    give(&walk->session, &walk->aside, walk->aside_count, ASIDE);
    walk->aside.size = walk->aside_count = 0;
    return ASIDE;
}

/* Returns whether the level's block is now full. */
static bool write_word(Walk *walk, Level *level) {
    Session *session = &walk->session;
    if (walk->has_relations) end_sum(&walk->sum, session, &walk->done, NULL);
    if (!walk->done.count) return false;
    Powers denominator;
    multiply_powers(session, &denominator, &level->denominator, &walk->form_scale);
    write_record(session, &level->block, &walk->word, &walk->done, &denominator, &walk->writer);
    if (walk->correlated.size) set_aside(walk, &level->block);
    walk->budget -= 8 * walk->done.count * walk->done.limbs;
    return level->block.bytes.size >= session->block_bytes;
}

/* Go on until there is something to give or to ask for, or the budget is spent. */
EXPORT int walk_next(Walk *walk) {
    Session *session = &walk->session;
    ENTER(&session->owner);
    Product *product = &walk->product;
    for (walk->budget = BUDGET; walk->budget > 0;) {
        Level *level = &walk->levels[walk->word.length];
        int status;
        switch (walk->phase) {
        case ENTERING:
            if (walk->aside.size >= session->block_bytes) return give_aside(walk);
            if (walk->word.length < walk->stop && (status = enter(walk, &level->vector)))
                return status;
            level->letter = walk->following;
            walk->phase = CHOOSING;
            break;
        case CHOOSING:
            choose_letter(walk, level);
            break;
        case ADVANCING:
            if (advance(walk, &level->vector, &walk->rows, walk->word.letters[walk->word.length]))
                descend(walk, level);
            break;
        case BY_RIGHT:
            if (!advance(walk, &product->pointed, &product->constants, 0)) break;
            point_at_left_constants(walk);
            begin_advance(walk, &product->pointed, &product->constants, BY_LEFT);
            break;
        case BY_LEFT:
            if (!advance(walk, &product->pointed, &product->constants, 0)) break;
            end_sum(&walk->sum, session, &walk->done, NULL);
            begin_word(walk);
            break;
        case REDUCING:
            if ((status = enter_forms(walk))) return status;
            begin_advance(walk, &walk->done, &walk->forms, WRITING);
            break;
        case WRITING:
            if (walk->has_relations && !advance(walk, &walk->done, &walk->forms, 0)) break;
            begin_phase(walk, ENTERING);
            if (write_word(walk, level)) return give_block(session, &level->block);
            break;
        case FLUSHING:
            for (; walk->at <= MOST_LENGTH; walk->at++)
                if (walk->levels[walk->at].block.count)
                    return give_block(session, &walk->levels[walk->at].block);
            return walk->aside_count ? give_aside(walk) : FINISHED;
        }
    }
    return PAUSED;
}
