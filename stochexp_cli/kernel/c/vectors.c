#include "vectors.h"

static void make_table(Sum *sum, size_t slots, u32 count) {
    size_t stride = 1 + sum->key_words + sum->limbs;
    sum->entries.size = count * stride * sizeof(u64);
    room(&sum->entries, (slots / 2 - count) * stride * sizeof(u64));
    memset(reuse(&sum->slots, slots * sizeof(u32)), 0, slots * sizeof(u32));
    sum->table =
        (Table){ITEMS(u64, sum->entries), ITEMS(u32, sum->slots), count, slots / 2, slots - 1};
}

void begin_sum(Sum *sum, const Session *session, int bits, size_t expected) {
    sum->key_words = session->key_words;
    sum->limbs = (bits + 1) / 64 + 1;
    require(sum->limbs <= MOST_LIMBS);
    /* A sparse table has few collisions, and is worth clearing while it stays in cache. */
    make_table(sum, (size_t)1 << (bit_length(expected | 15) + (expected < 2048 ? 3 : 1)), 0);
}

Table enlarged(Sum *sum, u32 count) {
    make_table(sum, 4 * (size_t)count, count);
    Table table = sum->table;
    for (u32 i = 0, stride = 1 + sum->key_words + sum->limbs; i < count; i++) {
        const u64 *entry = table.entries + i * stride;
        u32 at = first_slot(entry[0], entry + 1, sum->key_words) & table.mask;
        while (table.slots[at]) at = (at + 1) & table.mask;
        table.slots[at] = i * stride + 1;
    }
    return table;
}

INLINE void part(const Sum *sum, const Session *session, Vector *done, Vector *others,
                 int key_words, int limbs) {
    size_t stride = 1 + key_words + limbs, count = sum->table.count, finished = 0, going = 0;
    u64 *ends = reuse(&done->entries, count * stride * sizeof(u64));
    u64 *rest = others ? reuse(&others->entries, count * stride * sizeof(u64)) : NULL;
    u64 overflow = 0, seen[MOST_LIMBS];
    for (int i = 0; i < limbs; i++) seen[i] = 0;
    for (const u64 *entry = sum->table.entries; count--; entry += stride) {
        const u64 *value = entry + 1 + key_words;
        u64 sign = -(value[limbs - 1] >> 63), any = 0;
        for (int i = 0; i < key_words; i++) overflow |= entry[1 + i] & session->spare_bits[i];
        for (int i = 0; i < limbs; i++) any |= value[i], seen[i] |= value[i] ^ sign;
        if (!any) continue;
        bool is_done = entry[0] == DONE;
        memcpy(is_done ? ends + finished * stride : rest + going * stride, entry,
               stride * sizeof(u64));
        finished += is_done;
        going += !is_done;
    }
    require(!overflow);
    int top = limbs - 1;
    while (top && !seen[top]) top--;
    done->count = finished;
    done->limbs = limbs;
    done->bits = 64 * top + bit_length(seen[top]);
    if (others) {
        others->count = going;
        others->limbs = limbs;
        others->bits = done->bits;
    }
}

void end_sum(const Sum *sum, const Session *session, Vector *done, Vector *others) {
    if (sum->key_words == 1 && sum->limbs == 1) part(sum, session, done, others, 1, 1);
    else if (sum->key_words == 2 && sum->limbs == 1) part(sum, session, done, others, 2, 1);
    else if (sum->key_words == 1 && sum->limbs == 2) part(sum, session, done, others, 1, 2);
    else part(sum, session, done, others, sum->key_words, sum->limbs);
}
