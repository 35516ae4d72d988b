/* Products of X-monomials as the walk's nodes, as in algebra/forests.py. */

#include "walk.h"

/* Taking the root off one of a forest's trees, which it has `times` times, leaves `target`. */
typedef struct {
    u32 letter, target, times;
} Cut;

static u32 forest_of(Forests *forests, const u32 *trees, u32 count, u32 size) {
    u32 forest = number_of(&forests->forests, trees, count * sizeof(u32));
    if (forest == COUNT(u32, forests->sizes)) PUSH(u32, forests->sizes) = size;
    return forest;
}

/* Adds its nodes to `size`, which also bounds the recursion. `children` is a stack. */
static u32 read_tree(Walk *walk, Reader *reader, u32 *children, u32 *size) {
    u32 items = read_array(reader), before = ++*size;
    require(items && *size <= MOST_LENGTH);
    u32 tree[2] = {read_below(reader, walk->session.letters)};
    for (u32 count = 0, at; count < items - 1; count++) {
        u32 child = read_tree(walk, reader, children + count, size);
        for (at = count; at && children[at - 1] > child; at--) children[at] = children[at - 1];
        children[at] = child;
    }
    tree[1] = items == 1 ? DONE : forest_of(&walk->forests, children, items - 1, *size - before);
    return number_of(&walk->forests.trees, tree, sizeof tree);
}

/* d(u1 ... un) = sum over k of (children of uk) (the other trees) dX^(root of uk) */
static u32 list_cuts(Forests *forests, u32 forest, Cut *cuts) {
    u32 trees[MOST_LENGTH], rest[MOST_LENGTH], found = 0;
    size_t bytes;
    const void *held = key_of(&forests->forests, forest, &bytes);
    memcpy(trees, held, bytes); /* numbering more forests moves the keys */
    const u32 count = bytes / sizeof(u32), size = ITEMS(u32, forests->sizes)[forest];
    for (u32 place = 0, times; place < count; place += times) {
        for (times = 1; place + times < count && trees[place + times] == trees[place];) times++;
        const u32 *tree = key_of(&forests->trees, trees[place], &bytes);
        const u32 *child = key_of(&forests->forests, tree[1], &bytes),
                  *end = child + bytes / sizeof(u32);
        u32 left = 0;
        for (u32 i = 0; i < count; i++) {
            while (child < end && *child < trees[i]) rest[left++] = *child++;
            if (i != place) rest[left++] = trees[i];
        }
        while (child < end) rest[left++] = *child++;
        u32 target = count == 1 ? tree[1] : forest_of(forests, rest, left, size - 1);
        cuts[found++] = (Cut){tree[0], target, times};
    }
    return found;
}

static void add_steps(Walk *walk, u32 pair, Cut cut) {
    const u32 *spans = ITEMS(u32, walk->forests.spans),
              *factors = ITEMS(u32, walk->forests.factors);
    for (u32 at = spans[pair]; at < spans[pair + 1]; at++)
        PUSH(Step, walk->rows.steps) = (Step){cut.letter, cut.target, factors[at], cut.times};
}

u32 add_forest_row(Walk *walk, u32 forest) {
    Cut cuts[MOST_LENGTH], seconds[MOST_LENGTH];
    u32 count = list_cuts(&walk->forests, forest, cuts), effort = count;
    open_row(&walk->rows, forest);
    /* L_0 = V_0 + sum rho_ij/2 V_i V_j */
    for (Cut *cut = cuts; walk->forests.is_ito && cut < cuts + count; cut++) {
        u32 more = cut->letter ? list_cuts(&walk->forests, cut->target, seconds) : 0;
        effort += more;
        for (Cut *second = seconds; second < seconds + more; second++)
            if (second->letter)
                add_steps(walk, second->letter * walk->session.letters + cut->letter,
                          (Cut){0, second->target, cut->times * second->times});
    }
    for (u32 i = 0; i < count; i++) add_steps(walk, cuts[i].letter, cuts[i]);
    close_row(walk, &walk->rows, forest);
    return 32 * effort;
}

EXPORT int walk_use_forests(Walk *walk, u32 is_ito, const u32 *spans, const u32 *factors) {
    ENTER(&walk->session.owner);
    Forests *forests = &walk->forests;
    size_t pairs = walk->session.letters * walk->session.letters;
    append(&forests->spans, spans, (pairs + 1) * sizeof(u32));
    append(&forests->factors, factors, spans[pairs] * sizeof(u32));
    forests->is_ito = is_ito;
    forest_of(forests, spans, 0, 0); /* DONE */
    return FINISHED;
}

/* Start from the leading X-monomials that share a state. The result says how many, and how long. */
EXPORT int walk_plant(Walk *walk, const u8 *records, u64 size, u32 stop) {
    Session *session = &walk->session;
    ENTER(&session->owner);
    Reader reader = {records, records + size}, ahead = reader;
    Survey survey = {.terms = 0};
    u32 state = read_state(session, &ahead);
    u64 count = 0;
    for (; reader.at < reader.end; count++, reader = ahead) {
        ahead = reader;
        if (read_state(session, &ahead) != state) break;
        pass(&ahead, 1);
        survey_coefficient(session, &ahead, &survey);
    }
    session->result = (Result){.size = reader.at - records, .count = count};
    begin_surveyed_sum(&walk->sum, session, &survey);
    for (reader.at = records; count--;) {
        u32 children[MOST_LENGTH + 1], nodes = 0;
        read_state(session, &reader);
        u32 tree = read_tree(walk, &reader, children, &nodes);
        add_coefficient(session, &reader, &survey, &walk->sum,
                        forest_of(&walk->forests, &tree, 1, nodes));
    }
    begin_walk(walk, state, stop, &survey.denominator);
    return FINISHED;
}
