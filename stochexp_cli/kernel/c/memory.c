#include "memory.h"

_Thread_local Owner *running;

void decline(void) { longjmp(running->escape, 1); }

void grow(Buffer *buffer, size_t more) {
    require(more < MOST_BUFFER_BYTES - buffer->size);
    size_t capacity = MIN(MAX(buffer->size + more + 1, 2 * buffer->capacity), MOST_BUFFER_BYTES);
    u8 *data = realloc(buffer->data, capacity);
    require(data);
    if (!buffer->data) {
        buffer->next = running->buffers;
        running->buffers = buffer;
    }
    buffer->data = data;
    buffer->capacity = capacity;
}

/* Empty a buffer, and give its memory back if that is much. */
void shrink(Buffer *buffer) {
    buffer->size = 0;
    u8 *data = buffer->capacity > 1 << 20 ? realloc(buffer->data, 1) : NULL;
    if (data) {
        buffer->data = data;
        buffer->capacity = 1;
    }
}

static u32 hash_of(const u8 *key, size_t size) {
    u64 hash = size, word;
    for (; size >= 8; key += 8, size -= 8) {
        memcpy(&word, key, 8);
        hash = (hash ^ word) * 0x9e3779b97f4a7c15;
        hash ^= hash >> 29;
    }
    for (word = 0; size; size--) word = word << 8 | *key++;
    hash = (hash ^ word) * 0x9e3779b97f4a7c15;
    return (hash ^ hash >> 29) * 0xbf58476d1ce4e5b9 >> 32;
}

const void *key_of(const Numbering *numbering, u32 number, size_t *size) {
    const u32 *ends = ITEMS(u32, numbering->ends);
    u32 start = number ? ends[number - 1] : 0;
    *size = ends[number] - start;
    return numbering->keys.data + start;
}

/* A slot holds a hash above its key's number plus one. */
static void spread(Numbering *numbering) {
    size_t count = MAX(64, 4 * COUNT(u64, numbering->slots)), size;
    u64 *slots = memset(reuse(&numbering->slots, count * sizeof(u64)), 0, count * sizeof(u64));
    for (u32 number = 0; number < numbering->count; number++) {
        const u8 *key = key_of(numbering, number, &size);
        u64 hash = hash_of(key, size), at = hash & (count - 1);
        while (slots[at]) at = (at + 1) & (count - 1);
        slots[at] = hash << 32 | (number + 1);
    }
}

void forget(Numbering *numbering) {
    numbering->keys.size = numbering->ends.size = numbering->slots.size = numbering->count = 0;
}

u32 number_of(Numbering *numbering, const void *key, size_t size) {
    if (3 * (size_t)numbering->count >= 2 * COUNT(u64, numbering->slots)) spread(numbering);
    u64 *slots = ITEMS(u64, numbering->slots), mask = COUNT(u64, numbering->slots) - 1;
    u64 hash = hash_of(key, size), at = hash & mask;
    for (; slots[at]; at = (at + 1) & mask) {
        if (slots[at] >> 32 != hash) continue;
        size_t held;
        const void *other = key_of(numbering, (u32)slots[at] - 1, &held);
        if (held == size && !memcmp(other, key, size)) return (u32)slots[at] - 1;
    }
    append(&numbering->keys, key, size);
    PUSH(u32, numbering->ends) = numbering->keys.size;
    slots[at] = hash << 32 | ++numbering->count;
    return numbering->count - 1;
}
