/* The part of msgpack that records use. Every read is checked against the end of its input. */
#pragma once

#include "memory.h"

typedef struct {
    const u8 *at, *end;
} Reader;

INLINE const u8 *take(Reader *reader, u64 size) {
    require(size <= (u64)(reader->end - reader->at));
    reader->at += size;
    return reader->at - size;
}

INLINE u8 peek(const Reader *reader) {
    require(reader->at < reader->end);
    return *reader->at;
}

INLINE u64 big_endian(const u8 *bytes, int size) {
    u64 value = 0;
    while (size--) value = value << 8 | *bytes++;
    return value;
}

INLINE u64 read_field(Reader *reader, int size) { return big_endian(take(reader, size), size); }

/* Only the shortest encoding is taken, so that bytes compare as their numbers do. */
INLINE u64 read_natural(Reader *reader) {
    u8 tag = *take(reader, 1);
    if (tag < 0x80) return tag;
    require(tag >= 0xcc && tag <= 0xcf);
    int size = 1 << (tag - 0xcc);
    u64 value = read_field(reader, size);
    require(value >> (size == 1 ? 7 : 4 * size));
    return value;
}

INLINE u32 read_below(Reader *reader, u32 bound) {
    u64 value = read_natural(reader);
    require(value < bound);
    return value;
}

/* Returns the number of items. */
INLINE u32 read_array(Reader *reader) {
    u8 tag = *take(reader, 1);
    if (tag >> 4 == 9) return tag & 15;
    require(tag == 0xdc || tag == 0xdd);
    u32 count = read_field(reader, tag == 0xdc ? 2 : 4);
    require(count >> (tag == 0xdc ? 4 : 16));
    return count;
}

/* The end of `count` objects of any type, or NULL if they are not all there. */
const u8 *skip(const u8 *at, const u8 *end, u64 count);

/* Each of these writes at most 9 bytes. */

INLINE u8 *write_field(u8 *at, u8 tag, u64 value, int size) {
    *at++ = tag;
#pragma GCC unroll 8
    for (int i = 0; i < size; i++) at[i] = value >> 8 * (size - 1 - i);
    return at + size;
}

INLINE u8 *write_natural(u8 *at, u64 value) {
    if (value < 0x80) return write_field(at, value, 0, 0);
    if (value <= UINT8_MAX) return write_field(at, 0xcc, value, 1);
    if (value <= UINT16_MAX) return write_field(at, 0xcd, value, 2);
    return value <= UINT32_MAX ? write_field(at, 0xce, value, 4) : write_field(at, 0xcf, value, 8);
}

/* Needs 0 < magnitude <= 2^63. */
INLINE u8 *write_negative(u8 *at, u64 magnitude) {
    u64 value = -magnitude;
    if (magnitude <= 32) return write_field(at, value, 0, 0);
    if (magnitude <= 1 << 7) return write_field(at, 0xd0, value, 1);
    if (magnitude <= 1 << 15) return write_field(at, 0xd1, value, 2);
    return magnitude <= 1u << 31 ? write_field(at, 0xd2, value, 4)
                                 : write_field(at, 0xd3, value, 8);
}

INLINE u8 *write_array(u8 *at, u32 count) {
    if (count < 16) return write_field(at, 0x90 | count, 0, 0);
    return count <= UINT16_MAX ? write_field(at, 0xdc, count, 2) : write_field(at, 0xdd, count, 4);
}

/* What goes before a text of under 65,536 bytes. */
INLINE u8 *write_text_size(u8 *at, u32 size) {
    if (size < 32) return write_field(at, 0xa0 | size, 0, 0);
    return size <= UINT8_MAX ? write_field(at, 0xd9, size, 1) : write_field(at, 0xda, size, 2);
}
