/* Iterated integrals along piecewise linear paths, by Chen's identity as in expansion/signature.py.
 *
 * The lanes are steps. A running sum ties each to the next, so this is no straight-line program.
 */

#include "memory.h"

enum { VECTORS = 8, LANES = 8 * VECTORS };
typedef double Floats __attribute__((vector_size(64), may_alias));
typedef union {
    Floats vectors[VECTORS];
    double lanes[LANES];
} Row;
#define EACH _Pragma("GCC unroll 8") for (int v = 0; v < VECTORS; v++)

/* Of a tree of words by their beginnings, in preorder. */
typedef struct {
    u32 length, letter, is_parent;
} Node;

typedef struct {
    i64 width, letters, steps, nodes, longest, sums;
    const Node *tree;
    /* By letter and step; and by step, whether a path begins there. */
    const double *increments;
    const u8 *begins;
    /* By node and sum. */
    const double *weights;
    /* Each node's integral after the last step; and by sum and step, the weighted integrals. */
    double *last, *running;
} Job;

typedef struct {
    /* `summands` is a triangle: a row for each beginning of the word in hand at each length. */
    Row *steps, *summands, *rates, *sums;
    const double *inverse_factorials;
} Scratch;

INLINE void take_block(const Job *job, const Scratch *scratch, const u8 *begins, bool has_begins) {
    for (i64 at = 0; at < job->nodes; at++) {
        const Node node = job->tree[at];
        const u32 n = node.length;
        const Floats *step = scratch->steps[node.letter].vectors;
        Row growth, *own = scratch->summands + (size_t)n * (n + 1) / 2;
        EACH growth.vectors[v] = scratch->rates[n - 1].vectors[v] * step[v];
        double value = job->last[at], *before = own[n].lanes;
        if (has_begins) {
            for (int k = 0; k < LANES; k++)
                value = (before[k] = begins[k] ? 0 : value) + growth.lanes[k];
        } else if (node.is_parent || job->sums) {
            for (int k = 0; k < LANES; k++) value = (before[k] = value) + growth.lanes[k];
        } else {
            Floats total = {0};
            EACH total += growth.vectors[v];
            for (int k = 0; k < 8; k++) value += total[k];
        }
        job->last[at] = value;
        for (i64 sum = 0; sum < job->sums; sum++) {
            const double weight = job->weights[at * job->sums + sum];
            Floats *sums = scratch->sums[sum].vectors;
            if (weight)
                EACH sums[v] += weight * (own[n].vectors[v] + growth.vectors[v]);
        }
        if (!node.is_parent) continue;
        Floats rate[VECTORS];
        EACH rate[v] = own[n].vectors[v];
        for (u32 k = 0; k < n; k++) {
            const Row *shorter = own - n + k;
            const double weight = scratch->inverse_factorials[n + 1 - k];
            EACH rate[v] += weight * (own[k].vectors[v] = shorter->vectors[v] * step[v]);
        }
        EACH scratch->rates[n].vectors[v] = rate[v];
    }
}

INLINE void take_steps(const Job *job, const Scratch *scratch) {
    for (i64 first = 0; first < job->steps; first += LANES) {
        const size_t count = MIN(job->steps - first, LANES), bytes = count * sizeof(double);
        u8 begins[LANES] = {0};
        memcpy(begins, job->begins + first, count);
        memset(scratch->steps, 0, job->letters * sizeof(Row));
        memset(scratch->sums, 0, job->sums * sizeof(Row));
        for (i64 i = 0; i < job->letters; i++)
            memcpy(scratch->steps + i, job->increments + i * job->steps + first, bytes);
        take_block(job, scratch, begins, memchr(begins, 1, LANES));
        for (i64 i = 0; i < job->sums; i++)
            memcpy(job->running + i * job->steps + first, scratch->sums + i, bytes);
    }
}

#ifdef __x86_64__
__attribute__((target("avx512f"))) static void by_eights(const Job *job, const Scratch *scratch) {
    take_steps(job, scratch);
}

__attribute__((target("avx2"))) static void by_fours(const Job *job, const Scratch *scratch) {
    take_steps(job, scratch);
}
#endif

/* Gives -1 if there is no memory. */
EXPORT int signature_run(const Job *job) {
    const size_t lengths = job->longest + 1, triangle = lengths * (lengths + 1) / 2;
    const size_t rows = job->letters + triangle + lengths + job->sums;
    Row *memory = aligned_alloc(sizeof(Floats), (rows + lengths / LANES + 1) * sizeof(Row));
    if (!memory) return -1;
    double *inverses = (double *)(memory + rows);
    inverses[0] = 1;
    for (size_t k = 1; k <= lengths; k++) inverses[k] = inverses[k - 1] / k;
    Row *summands = memory + job->letters, *rates = summands + triangle;
    for (int k = 0; k < LANES; k++) summands->lanes[k] = rates->lanes[k] = 1;
    const Scratch scratch = {memory, summands, rates, rates + lengths, inverses};
#ifdef __x86_64__
    if (job->width > 2) (job->width == 8 ? by_eights : by_fours)(job, &scratch);
    else
#endif
        take_steps(job, &scratch);
    free(memory);
    return 0;
}
