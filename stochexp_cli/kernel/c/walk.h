/* The walk of algebra/walk.py, depth first over the endings of words. */
#pragma once

#include "writing.h"

#define NO_LETTER UINT32_MAX

/* One term of a node's differential: times * factor * target * dX^letter. */
typedef struct {
    u32 letter, target, factor, times;
} Step;

/* An integer times a monomial, among the words of `Walk.factors`. */
typedef struct {
    u64 low, high; /* modulo 2^128 */
    u32 bits, negative;
    u64 words[]; /* the key, then the magnitude's limbs */
} Factor;

/* Each node's steps, by ascending letter and closed by NO_LETTER. */
typedef struct {
    Buffer starts; /* 0 while a node's steps are not known; the steps at 0 are none */
    Buffer steps;
    int bits; /* no node's weights add up to more than 2^bits */
} Rows;

/* The sum of products that is left once a word's last few letters are peeled off. */
typedef struct {
    Vector vector; /* once entered, an entry's first word is its node's next step */
    Powers denominator;
    u32 letter;  /* the next one to peel */
    Block block; /* words of this length */
} Level;

/* The nodes of the staged method, whose steps need no help from Python. */
typedef struct {
    Numbering trees;   /* each a root's letter and the forest of its children */
    Numbering forests; /* each the ascending numbers of its trees */
    Buffer sizes;      /* of the forests */
    /* Between two of `spans`, the factors of (partner, letter); with partner 0, of a lone letter.
     */
    Buffer spans, factors;
    bool is_ito;
} Forests;

/* What is left of a series once an ending is taken off. `letter` is the first of that ending. */
typedef struct {
    u32 letter, grade, child, sibling;
} Part;

typedef struct {
    u32 left, right;
} Pair;

/* The nodes of a product of two series, whose steps need no help from Python either. */
typedef struct {
    Buffer parts;
    Rows constants;
    Numbering pairs;
    Buffer spans, factors; /* as for forests */
    Pair whole;
    Powers denominator;
    u32 most_grade;
    bool is_half;
    Vector pointed; /* a word's pairs, on their way through the two constants */
    u64 met;        /* pairs, over all the words so far */
} Product;

typedef struct {
    Session session;
    Buffer factors;
    Buffer scales; /* for each letter, the Powers that its weights were multiplied by */
    Rows rows;
    Forests forests;
    Product product;

    /* A normal form is a row too. Its node is a monomial's part in the related generators. */
    bool has_relations;
    u64 related[MOST_KEY_WORDS];
    Numbering parts;
    Rows forms;
    Powers form_scale;

    enum {
        ENTERING, CHOOSING, ADVANCING, BY_RIGHT, BY_LEFT, REDUCING, WRITING, FLUSHING
    } phase;
    Word word; /* the ending so far; its length is the depth */
    u32 fixed, stop;
    size_t at;     /* entries that the phase has dealt with */
    u32 following; /* the least letter that the phase has seen */
    i64 budget;
    Sum sum;
    Vector done;
    Buffer needs;
    Writer writer;
    /* If the letters' correlations are given, the records that have a mean are copied aside. */
    Buffer correlated, aside;
    u64 aside_count;
    Word paired;
    Level levels[MOST_LENGTH + 1];
} Walk;

INLINE u32 *start_of(Rows *rows, u32 node) {
    size_t known = COUNT(u32, rows->starts);
    if (UNLIKELY(node >= known)) {
        size_t more = (node + 1 - known) * sizeof(u32);
        memset(extend(&rows->starts, more), 0, more);
    }
    return ITEMS(u32, rows->starts) + node;
}

/* Returns the factor's offset. The size is not zero. */
u32 add_factor(Walk *walk, const u64 *key, const Natural *size, bool negative);
void clear_rows(Rows *rows);
void open_row(Rows *rows, u32 node);
void close_row(const Walk *walk, Rows *rows, u32 node);
void begin_walk(Walk *walk, u32 state, u32 stop, const Powers *denominator);
/* These two return the effort. */
u32 add_forest_row(Walk *walk, u32 forest);
u32 add_pair_row(Walk *walk, u32 node);
/* A word's coefficient is the sum over its pairs of both constants. Its pairs go through the right
 * ones into a sum by left part, and that goes through the left ones. */
void point_at_right_constants(Walk *walk, const Vector *pairs);
void point_at_left_constants(Walk *walk);
