/* Sparse vectors of integers, indexed by a node and a monomial.
 *
 * An entry is a word for its node, then its key, then its limbs. Each sum is given its limbs from
 * a bound that is worked out before anything is added, so no addition is checked and none wraps.
 */
#pragma once

#include "session.h"

/* The empty product. */
#define DONE 0

typedef struct {
    Buffer entries;
    size_t count;
    int limbs;
    int bits; /* no magnitude is above 2^bits */
} Vector;

/* A sum's hash table, by value, so that a loop can keep it in registers. */
typedef struct {
    u64 *entries;
    u32 *slots; /* the offset of an entry's key, or 0 */
    u32 count, most, mask;
} Table;

/* A vector that is being added to. */
typedef struct {
    Buffer entries, slots;
    Table table;
    int key_words, limbs;
} Sum;

/* No partial sum may be above 2^bits in magnitude. */
void begin_sum(Sum *sum, const Session *session, int bits, size_t expected);
Table enlarged(Sum *sum, u32 count);
/* Part the entries that are not zero into those at DONE and the others, if there can be any. */
void end_sum(const Sum *sum, const Session *session, Vector *done, Vector *others);

INLINE u32 first_slot(u64 node, const u64 *key, int key_words) {
    u64 hash = node * 0xbf58476d1ce4e5b9;
    for (int i = 0; i < key_words; i++) {
        hash ^= key[i];
        hash = (hash ^ hash >> 32) * 0x9e3779b97f4a7c15;
    }
    return hash >> 32;
}

/* The limbs of an entry, which starts at zero. */
INLINE u64 *find(Sum *sum, Table *table, u64 node, const u64 *key, int key_words, int limbs) {
    if (UNLIKELY(table->count == table->most)) *table = enlarged(sum, table->count);
    u32 at = first_slot(node, key, key_words) & table->mask;
    for (; table->slots[at]; at = (at + 1) & table->mask) {
        u64 *held = table->entries + table->slots[at], difference = held[-1] ^ node;
        for (int i = 0; i < key_words; i++) difference |= held[i] ^ key[i];
        if (!difference) return held + key_words;
    }
    u64 *fresh = table->entries + (table->slots[at] = table->count++ * (1 + key_words + limbs) + 1);
    fresh[-1] = node;
    for (int i = 0; i < key_words; i++) fresh[i] = key[i];
    for (int i = 0; i < limbs; i++) fresh[key_words + i] = 0;
    return fresh + key_words;
}
