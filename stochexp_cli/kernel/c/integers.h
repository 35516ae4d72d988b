/* Integers of several 64-bit limbs, the least first.
 *
 * A denominator is a product of a few known primes, and is held as their powers. So a fraction
 * comes to lowest terms by dividing by single limbs, with no greatest common divisor.
 */
#pragma once

#include "memory.h"

#define MOST_LIMBS 64
#define MOST_DIGITS (20 * MOST_LIMBS)
#define MOST_PRIMES 32

typedef struct {
    int size; /* the top limb is not zero */
    u64 limb[MOST_LIMBS];
} Natural;

typedef struct {
    int most;                   /* the highest power that fits a limb */
    u64 power[64], inverse[64]; /* modulo 2^64, if the prime is odd */
    /* An odd prime divides a limb exactly if limb * inverse[1] <= limit, and that is the quotient.
     */
    u64 limit;
} Prime;

typedef struct {
    u32 of[MOST_PRIMES];
} Powers;

INLINE void set_natural(Natural *n, u64 value) {
    n->size = value != 0;
    n->limb[0] = value;
}

INLINE int natural_bits(const Natural *n) {
    return n->size ? 64 * (n->size - 1) + bit_length(n->limb[n->size - 1]) : 0;
}

INLINE void multiply_add(Natural *n, u64 factor, u64 carry) {
    for (int i = 0; i < n->size; i++) {
        u128 product = (u128)n->limb[i] * factor + carry;
        n->limb[i] = product;
        carry = product >> 64;
    }
    if (carry) {
        require(n->size < MOST_LIMBS);
        n->limb[n->size++] = carry;
    }
}

/* Divide by 10^19 and return the remainder. A reciprocal stands in for the machine's slow division
 * (Möller and Granlund, "Improved division by invariant integers"). */
INLINE u64 remove_digits(Natural *n) {
    const u64 divisor = 10000000000000000000u, reciprocal = (u64)(~(u128)0 / divisor);
    u64 rest = 0;
    for (int i = n->size; i--;) {
        u128 guess = (u128)reciprocal * rest + ((u128)rest << 64 | n->limb[i]);
        u64 quotient = (u64)(guess >> 64) + 1;
        rest = n->limb[i] - quotient * divisor;
        u64 too_large = -(u64)(rest > (u64)guess);
        quotient += too_large;
        rest += too_large & divisor;
        if (UNLIKELY(rest >= divisor)) quotient++, rest -= divisor;
        n->limb[i] = quotient;
    }
    n->size -= !n->limb[n->size - 1];
    return rest;
}

/* Divide by an odd power, from the low limb up, and return 0. If it does not go, n is left as it
 * is, and the result is a limb that the prime divides as often as it does n. */
INLINE u64 divide_exactly(Natural *n, const Prime *prime, u32 power) {
    u64 quotient[MOST_LIMBS], carry = 0;
    for (int i = 0; i < n->size; i++) {
        quotient[i] = (n->limb[i] - carry) * prime->inverse[power];
        carry = (u64)((u128)quotient[i] * prime->power[power] >> 64) + (n->limb[i] < carry);
    }
    if (carry) return carry;
    memcpy(n->limb, quotient, n->size * sizeof(u64));
    n->size -= !n->limb[n->size - 1];
    return 0;
}

static inline void set_prime(Prime *prime, u64 value) {
    u64 inverse = value;
    for (int i = 0; i < 5; i++) inverse *= 2 - value * inverse; /* Newton */
    prime->power[0] = prime->inverse[0] = 1;
    prime->limit = UINT64_MAX / value;
    for (prime->most = 0; prime->power[prime->most] <= prime->limit; prime->most++) {
        prime->power[prime->most + 1] = prime->power[prime->most] * value;
        prime->inverse[prime->most + 1] = prime->inverse[prime->most] * inverse;
    }
}

static inline void multiply_by_power(Natural *n, const Prime *prime, u32 power) {
    for (u32 part; power; power -= part) {
        part = MIN(power, (u32)prime->most);
        multiply_add(n, prime->power[part], 0);
    }
}

static inline u32 remove_twos(Natural *n, u32 most) {
    u32 count = 0;
    while (count < most && !(n->limb[0] & 1)) {
        u32 shift = MIN(most - count, (u32)__builtin_ctzll(n->limb[0] | (u64)1 << 63));
        for (int i = 0; i < n->size; i++)
            n->limb[i] =
                n->limb[i] >> shift | (i + 1 < n->size ? n->limb[i + 1] << (64 - shift) : 0);
        n->size -= !n->limb[n->size - 1];
        count += shift;
    }
    return count;
}

/* Divide n, which is not zero, by the prime as often as it goes, up to `most` times. */
static inline u32 remove_prime(Natural *n, const Prime *prime, u32 most) {
    if (prime->power[1] == 2) return remove_twos(n, most);
    const u64 inverse = prime->inverse[1];
    u32 count = 0;
    while (count < most && n->size > 1) {
        u32 tried = MIN(most - count, (u32)prime->most), found = 0;
        u64 rest = divide_exactly(n, prime, tried);
        if (rest) {
            for (; rest * inverse <= prime->limit; found++) rest *= inverse;
            if (found) divide_exactly(n, prime, found);
            return count + found;
        }
        count += tried;
    }
    for (; count < most && n->limb[0] * inverse <= prime->limit; count++) n->limb[0] *= inverse;
    return count;
}

/* Write the digits so that they stop at `end`, and return where they start. */
INLINE u8 *small_digits(u64 value, u8 *end) {
    static const char pairs[] =
        "0001020304050607080910111213141516171819202122232425262728293031323334"
        "3536373839404142434445464748495051525354555657585960616263646566676869"
        "707172737475767778798081828384858687888990919293949596979899";
    for (; value >= 100; value /= 100) memcpy(end -= 2, pairs + 2 * (value % 100), 2);
    if (value >= 10) return memcpy(end - 2, pairs + 2 * value, 2);
    *--end = '0' + value;
    return end;
}

/* The same for a number that is not zero. It is used up. */
static inline u8 *digits(Natural *n, u8 *end) {
    while (n->size > 1) {
        memset(end - 19, '0', 19);
        small_digits(remove_digits(n), end);
        end -= 19;
    }
    return small_digits(n->limb[0], end);
}

static inline void from_digits(Natural *n, const u8 *text, size_t size) {
    set_natural(n, 0);
    while (size) {
        u64 part = 0, scale = 1;
        for (int i = 0; i < 19 && size; i++, size--, scale *= 10)
            part = 10 * part + (*text++ - '0');
        multiply_add(n, scale, part);
    }
}

/* Sums are held in two's complement, with enough limbs that their true value fits. */

INLINE void negate(u64 *target, const u64 *value, int limbs) {
    u64 carry = 1;
    for (int i = 0; i < limbs; i++) {
        target[i] = ~value[i] + carry;
        carry &= !target[i];
    }
}

/* sum += value * factor */
INLINE void add_product(u64 *sum, const u64 *value, int limbs, u64 factor) {
    u64 carry = 0;
    for (int i = 0; i < limbs; i++) {
        u128 product = (u128)value[i] * factor + sum[i] + carry;
        sum[i] = product;
        carry = product >> 64;
    }
}

/* Returns whether the value is negative. */
INLINE bool magnitude_of(Natural *n, const u64 *value, int limbs) {
    bool negative = value[limbs - 1] >> 63;
    if (negative) negate(n->limb, value, limbs);
    else
        for (int i = 0; i < limbs; i++) n->limb[i] = value[i];
    for (n->size = limbs; n->size && !n->limb[n->size - 1];) n->size--;
    return negative;
}
