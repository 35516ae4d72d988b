/* Running a program over all its lanes and rows, with vectors as wide as the processor has. */

#include "programs.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "memory.h"

/* Lists the lanes in which the test holds, and counts them. */
static uint32_t list_one_by_one(Register test, size_t lanes, uint32_t *listed) {
    uint32_t count = 0;
    for (size_t k = 0; k < lanes; k++) {
        uint64_t bits;
        memcpy(&bits, test.at + (k * sizeof bits & test.mask), sizeof bits);
        listed[count] = k;
        count += bits != 0;
    }
    return count;
}

#ifdef __x86_64__
#include <immintrin.h>

#define AVX512 __attribute__((target("avx512f,avx512dq,avx512vl,popcnt")))

AVX512 static uint32_t list_by_eights(Register test, size_t lanes, uint32_t *listed) {
    __m256i numbers = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
    uint32_t count = 0;
    for (size_t k = 0; k < lanes; k += 8) {
        const __m512i bits = _mm512_load_si512(test.at + (k * sizeof(double) & test.mask));
        const __mmask8 holds = _mm512_test_epi64_mask(bits, bits) & ((1 << MIN(lanes - k, 8)) - 1);
        _mm256_storeu_si256((void *)(listed + count), _mm256_maskz_compress_epi32(holds, numbers));
        count += __builtin_popcount(holds);
        numbers = _mm256_add_epi32(numbers, _mm256_set1_epi32(8));
    }
    return count;
}

#define NAME interpret_8
#define TARGET AVX512
#define WIDTH 8
#define ROOT _mm512_sqrt_pd
#define LIST list_by_eights
#include "interpreter.h"

#define NAME interpret_4
#define TARGET __attribute__((target("avx2")))
#define WIDTH 4
#define ROOT _mm256_sqrt_pd
#define LIST list_one_by_one
#include "interpreter.h"

#define ROOT _mm_sqrt_pd
#else
#define ROOT(a) ((Floats){sqrt(a[0]), sqrt(a[1])})
#endif
#define NAME interpret_2
#define TARGET
#define WIDTH 2
#define LIST list_one_by_one
#include "interpreter.h"

enum { WIDEST = 8, ALIGNMENT = 8 * WIDEST };
/* The registers should fit the smallest first cache in use. With fewer lanes than the least, the
 * time goes on decoding instead. */
enum { CACHE_BYTES = 32 << 10, LEAST_LANES = 64, MOST_LANES = 512 };

EXPORT int vector_width(void) {
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl")) return 8;
    if (__builtin_cpu_supports("avx2")) return 4;
#endif
    return 2;
}

/* Three runs of instructions, each with its END: before a block's rows, for each, and after. */
typedef struct {
    int32_t instructions, varying, uniform, given, depth;
    /* The operation and the detail, then four registers. Uniform ones count down from -1. */
    int32_t code[][6];
} Program;

typedef struct {
    /* A row is stored when it brings the count, from `unstored`, to `every`. */
    int64_t width, lanes, rows, every, unstored;
    Port ports[];
} Job;

static void run_blocks(const Instruction *before, const Job *job, Block block, size_t size) {
    void (*interpret)(const Instruction *, const Block *) = interpret_2;
#ifdef __x86_64__
    if (job->width > 2) interpret = job->width == 8 ? interpret_8 : interpret_4;
#endif
    const Instruction *each = before, *after;
    while (each++->operation != END) continue;
    for (after = each; after++->operation != END;) continue;
    for (; block.first < (size_t)job->lanes; block.first += size) {
        block.lanes = job->lanes - block.first < size ? job->lanes - block.first : size;
        block.loaded = 0;
        interpret(before, &block);
        for (int64_t count = job->unstored, stored = 0; block.loaded < job->rows; block.loaded++) {
            if (++count == job->every) count = 0;
            block.stored = count ? -1 : stored++;
            interpret(each, &block);
        }
        block.stored = 0;
        interpret(after, &block);
    }
}

/* `given` has the first uniform registers' values. Gives -1 if there is no memory. */
EXPORT int program_run(const Program *program, const Job *job, const double *given,
                       const Function *functions) {
    size_t size = CACHE_BYTES / sizeof(double) / (program->varying + 1);
    size = size < LEAST_LANES ? LEAST_LANES : size > MOST_LANES ? MOST_LANES : size;
    if (size > (size_t)job->lanes) size = job->lanes;
    size = (size + WIDEST - 1) / WIDEST * WIDEST;
    const size_t floats = program->uniform * (size_t)WIDEST + program->varying * size;
    const size_t room = size + 1, code_bytes = program->instructions * sizeof(Instruction);
    char *memory = calloc(1, ALIGNMENT + floats * sizeof(double) + code_bytes +
                                 (program->depth + 1) * room * sizeof(uint32_t));
    if (!memory) return -1;
    double *uniform = (double *)(memory + -(uintptr_t)memory % ALIGNMENT);
    double *varying = uniform + program->uniform * (size_t)WIDEST;
    Instruction *code = (Instruction *)(uniform + floats);
    for (size_t k = 0; k < program->given * (size_t)WIDEST; k++) uniform[k] = given[k / WIDEST];
    for (int32_t k = 0; k < program->instructions; k++) {
        const int32_t *own = program->code[k];
        Register used[4];
        for (int j = 0; j < 4; j++) {
            const int64_t r = own[2 + j];
            used[j] = r < 0 ? (Register){(char *)(uniform + ~r * WIDEST), 0}
                            : (Register){(char *)(varying + r * size), SIZE_MAX};
        }
        code[k] = (Instruction){own[0], own[1], used[0], used[1], used[2], used[3]};
    }
    uint32_t *taken = (uint32_t *)(code + program->instructions);
    const Block block = {.ports = job->ports, .functions = functions, .taken = taken, .room = room};
    run_blocks(code, job, block, size);
    free(memory);
    return 0;
}
