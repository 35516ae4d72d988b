/* Straight-line programs of floats, run on a block of lanes at a time. See kernel/programs.py. */

#include <stddef.h>
#include <stdint.h>

/* In the order of OPERATIONS in kernel/instructions.py. A truth value is 1 or 0. */
enum operation {
    END, COPY, LOAD, STORE, ENTER, GATHER, SCATTER, LEAVE, CALL, CALL_WITH_TWO,
    ADD, SUBTRACT, MULTIPLY, DIVIDE, MULTIPLY_ADD, MULTIPLY_SUBTRACT, NEGATIVE, ABSOLUTE, SQRT,
    MAXIMUM, MINIMUM, FMAX, LESS, LESS_EQUAL, NOT_EQUAL, AND, OR, NOT, WHERE,
};

/* A register holds a value for each lane, or one for them all, repeated to fill a vector.
 * Byte i of the lanes is at `at + (i & mask)`. */
typedef struct {
    char *at;
    size_t mask;
} Register;

typedef struct {
    /* The detail is a port, a function, or the instructions to skip if no lane enters. */
    int32_t operation, detail;
    Register target, a, b, c;
} Instruction;

/* An array whose lanes are neighbours, and whose rows are `stride` bytes apart. */
typedef struct {
    char *data;
    int64_t stride;
} Port;

/* A function of math.h, and its form for one vector, which may be missing. */
typedef struct {
    void (*scalar)(void), (*vector)(void);
} Function;

typedef struct {
    const Port *ports;
    const Function *functions;
    /* The block's first lane and their count; the row to load, and that to store unless -1. */
    size_t first, lanes;
    int64_t loaded, stored;
    /* For each open branch: the lanes that took it, and then the count of lanes outside it. */
    uint32_t *taken;
    size_t room;
} Block;
