#include "msgpack.h"

/* For the tags from 0xc0 to 0xdf: the bytes that give a length, and those that always follow. */
static const u8 LENGTH_BYTES[32] = {
    [0x04] = 1, 2, 4, 1, 2, 4, [0x19] = 1, 2, 4, 2, 4, 2, 4,
};
static const u8 FIXED_BYTES[32] = {
    [0x07] = 1, 1, 1, 4, 8, 1, 2, 4, 8, 1, 2, 4, 8, 2, 3, 5, 9, 17,
};

/* Whether `count` bytes, under 16 and with 16 there to read, are all integers below 128. */
INLINE bool are_small(const u8 *at, u32 count) {
    static const u8 top_bits[32] = {128, 128, 128, 128, 128, 128, 128, 128,
                                    128, 128, 128, 128, 128, 128, 128, 128};
    u64 bytes[2], mask[2];
    memcpy(bytes, at, 16);
    memcpy(mask, top_bits + 16 - count, 16);
    return !((bytes[0] & mask[0]) | (bytes[1] & mask[1]));
}

const u8 *skip(const u8 *at, const u8 *end, u64 count) {
    for (; count; count--) {
        if (at == end) return NULL;
        u8 tag = *at++;
        u64 size = 0, left = end - at;
        if (tag >> 4 == 9) {
            /* Most of an expansion is monomials, which this passes in one step. */
            if (left >= 16 && are_small(at, tag & 15)) at += tag & 15;
            else count += tag & 15;
            continue;
        }
        if (tag >> 5 == 6) {
            u32 field = LENGTH_BYTES[tag & 31];
            if (field > left || tag == 0xc1) return NULL;
            u64 length = big_endian(at, field);
            size = field + FIXED_BYTES[tag & 31];
            if (tag < 0xdc) size += length;
            else count += tag < 0xde ? length : 2 * length;
            if (count > left + 1) return NULL;
        } else if (tag >> 5 == 5) {
            size = tag & 31;
        } else if (tag >> 4 == 8) {
            count += 2 * (tag & 15);
        }
        if (size > left) return NULL;
        at += size;
    }
    return at;
}
