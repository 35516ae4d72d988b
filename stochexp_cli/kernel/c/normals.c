/* Standard normals by Marsaglia and Tsang's (2000) ziggurat, on Doty-Humphrey's SFC64 generator.
 * The bits of a draw are used as numpy uses them, so the stream is numpy's. */

#include <math.h>
#include <stdint.h>

#include "memory.h"

enum { LAYERS = 256 };

typedef struct {
    uint64_t a, b, c, counter;
} Generator;

typedef struct {
    /* By sign and layer: the layer's width over 2^52. */
    double units[2 * LAYERS];
    /* By layer: the density at its outer edge, and how many units lie wholly under the density. */
    double heights[LAYERS];
    int64_t cores[LAYERS];
} Ziggurat;

static inline uint64_t next_bits(Generator *g) {
    const uint64_t bits = g->a + g->b + g->counter++;
    g->a = g->b ^ g->b >> 11;
    g->b = 9 * g->c;
    g->c = (g->c << 24 | g->c >> 40) + bits;
    return bits;
}

static inline double next_uniform(Generator *g) { return (next_bits(g) >> 11) * 0x1p-53; }

EXPORT void normals_fill(Generator *state, const Ziggurat *table, double *out, uint64_t count) {
    const double edge = table->units[LAYERS - 1] * 0x1p52;
    Generator g = *state;
    for (const double *end = out + count; out < end;) {
        const uint64_t bits = next_bits(&g), layer = bits % LAYERS;
        const int64_t units = bits << 3 >> 12;
        const double x = *out++ = units * table->units[bits % (2 * LAYERS)];
        if (__builtin_expect(units < table->cores[layer], 1)) continue;
        if (layer) {
            const double low = table->heights[layer], high = table->heights[layer - 1];
            const double height = low + (high - low) * next_uniform(&g);
            out -= height >= exp(-0.5 * x * x);
            continue;
        }
        /* The base layer's rest stands for the tail, drawn as by Marsaglia (1964). */
        double beyond, level;
        do {
            beyond = -(1 / edge) * log1p(-next_uniform(&g));
            level = -log1p(-next_uniform(&g));
        } while (2 * level <= beyond * beyond);
        out[-1] = units & 256 ? -edge - beyond : edge + beyond;
    }
    *state = g;
}
