/* Growing buffers, who frees them, and how a call gives up.
 *
 * Whatever the kernel cannot hold or does not recognise, it declines: the call returns DECLINED at
 * once, and Python does that piece with FLINT. So no error message is written here.
 */
#pragma once

#include <setjmp.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef uint8_t u8;
typedef uint32_t u32;
typedef uint64_t u64;
typedef int64_t i64;
typedef unsigned __int128 u128;

#define EXPORT __attribute__((visibility("default")))
#define INLINE static inline __attribute__((always_inline))
#define UNLIKELY(condition) __builtin_expect(!!(condition), 0)
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

/* As `Status` in session.py. */
enum {
    DECLINED = -1, FINISHED, PAUSED, BLOCK, NEED_STEPS, NEED_NORMAL_FORMS, NEED_SPELLINGS, ASIDE
};

/* Keeps every offset within 32 bits. */
#define MOST_BUFFER_BYTES ((size_t)1 << 31)

/* Zeroed memory is an empty buffer. Its owner lists it, so it must not move. */
typedef struct Buffer {
    u8 *data;
    size_t size, capacity;
    struct Buffer *next;
} Buffer;

typedef struct {
    Buffer *buffers;
    jmp_buf escape;
} Owner;

extern _Thread_local Owner *running;

/* The first statement of every exported function that can decline. */
#define ENTER(owner)                                                                               \
    running = (owner);                                                                             \
    if (setjmp(running->escape)) return DECLINED

_Noreturn void decline(void);
void grow(Buffer *buffer, size_t more);
void shrink(Buffer *buffer);

INLINE void require(bool condition) {
    if (UNLIKELY(!condition)) decline();
}

/* Where `more` bytes can be written. They are not yet counted. */
INLINE u8 *room(Buffer *buffer, size_t more) {
    if (UNLIKELY(buffer->capacity - buffer->size <= more)) grow(buffer, more);
    return buffer->data + buffer->size;
}

INLINE void *extend(Buffer *buffer, size_t more) {
    u8 *start = room(buffer, more);
    buffer->size += more;
    return start;
}

INLINE void append(Buffer *buffer, const void *bytes, size_t size) {
    memcpy(extend(buffer, size), bytes, size);
}

/* The buffer as scratch space, with its contents dropped. */
INLINE void *reuse(Buffer *buffer, size_t size) {
    buffer->size = 0;
    return extend(buffer, size);
}

#define ITEMS(type, buffer) ((type *)(buffer).data)
#define COUNT(type, buffer) ((buffer).size / sizeof(type))
#define PUSH(type, buffer) (*(type *)extend(&(buffer), sizeof(type)))

INLINE int bit_length(u64 value) { return value ? 64 - __builtin_clzll(value) : 0; }

/* Numbers distinct strings of bytes from 0, in the order that they are first seen. */
typedef struct {
    Buffer keys, ends, slots;
    u32 count;
} Numbering;

u32 number_of(Numbering *numbering, const void *key, size_t size);
void forget(Numbering *numbering);
const void *key_of(const Numbering *numbering, u32 number, size_t *size);
