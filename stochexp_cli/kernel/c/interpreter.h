/* The interpreter for one width of vector. The file that includes it defines NAME, TARGET, WIDTH,
 * ROOT and LIST. Each operation rounds as numpy's does, so none is fused with another. */

#define EACH(result)                                                                      \
    {                                                                                     \
        size_t i = 0, end = lanes * sizeof(double) & target.mask;                         \
        const Register first = next->a, second = next->b, third = next->c;                \
        do {                                                                              \
            __attribute__((unused)) const Floats a = AT(first), b = AT(second), c = AT(third); \
            *(Floats *)(target.at + i) = (Floats)(result);                                \
        } while ((i += sizeof(Floats)) < end);                                            \
        break;                                                                            \
    }
#define AT(operand) (*(const Floats *)(operand.at + (i & operand.mask)))
#define CHOOSE(test, then, otherwise) \
    (((Bits)(test) & (Bits)(then)) | (~(Bits)(test) & (Bits)(otherwise)))
#define TRUTH(test) ((Bits)(test) & (Bits)(zero + 1))
#define LANE(operand, k) (*(double *)(operand.at + ((k) * sizeof(double) & operand.mask)))
/* Subtracting 0 keeps the sign of -0. */
#define FILLED(value) ((value) - zero)

TARGET static void NAME(const Instruction *next, const Block *block) {
    typedef double Floats __attribute__((vector_size(8 * WIDTH), may_alias));
    typedef int64_t Bits __attribute__((vector_size(8 * WIDTH), may_alias));
    typedef double Unaligned __attribute__((vector_size(8 * WIDTH), may_alias, aligned(8)));
    const Floats zero = {0};
    size_t lanes = block->lanes;
    uint32_t *taken = block->taken;
    for (;; next++) {
        const Register target = next->target;
        switch ((enum operation)next->operation) {
        case END: return;
        case COPY: EACH(a)
        case ADD: EACH(a + b)
        case SUBTRACT: EACH(a - b)
        case MULTIPLY: EACH(a * b)
        case DIVIDE: EACH(a / b)
        case MULTIPLY_ADD: EACH(c + a * b)
        case MULTIPLY_SUBTRACT: EACH(c - a * b)
        case NEGATIVE: EACH(-a)
        case ABSOLUTE: EACH((Bits)a & INT64_MAX)
        case SQRT: EACH(ROOT(a))
        case MAXIMUM: EACH(CHOOSE((Bits)(a > b) | (Bits)(a != a), a, b))
        case MINIMUM: EACH(CHOOSE((Bits)(a < b) | (Bits)(a != a), a, b))
        case FMAX: EACH(CHOOSE((Bits)(a > b) | (Bits)(b != b), a, b))
        case LESS: EACH(TRUTH(a < b))
        case LESS_EQUAL: EACH(TRUTH(a <= b))
        case NOT_EQUAL: EACH(TRUTH(a != b))
        case AND: EACH((Bits)a & (Bits)b)
        case OR: EACH((Bits)a | (Bits)b)
        case NOT: EACH(TRUTH(a == zero))
        case WHERE: EACH(CHOOSE(a != zero, b, c))
        case CALL:
        case CALL_WITH_TWO: {
            const Function function = block->functions[next->detail];
            const int has_two = next->operation == CALL_WITH_TWO;
            if (function.vector && target.mask) {
                if (has_two) EACH(((Floats (*)(Floats, Floats))function.vector)(a, b))
                EACH(((Floats (*)(Floats))function.vector)(a))
            }
            for (size_t k = 0; k < (target.mask ? lanes : 1); k++) {
                const double a = LANE(next->a, k), b = LANE(next->b, k);
                LANE(target, k) = has_two ? ((double (*)(double, double))function.scalar)(a, b)
                                          : ((double (*)(double))function.scalar)(a);
            }
            if (!target.mask) *(Floats *)target.at = FILLED(LANE(target, 0));
            break;
        }
        case LOAD: {
            const Port port = block->ports[next->detail];
            const double *row = (const double *)(port.data + block->loaded * port.stride);
            if (!target.mask) {
                *(Floats *)target.at = FILLED(*row);
                break;
            }
            row += block->first;
            size_t k = 0;
            for (; k + WIDTH <= lanes; k += WIDTH)
                *(Floats *)&LANE(target, k) = *(const Unaligned *)(row + k);
            if (k == lanes) break;
            /* The spare lanes repeat a true one, so that they are no slower to work on. */
            *(Floats *)&LANE(target, k) = FILLED(row[k]);
            while (++k < lanes) LANE(target, k) = row[k];
            break;
        }
        case STORE: {
            if (block->stored < 0) break;
            const Port port = block->ports[next->detail];
            const Register source = next->a;
            double *row = (double *)(port.data + block->stored * port.stride) + block->first;
            size_t k = 0;
            for (; k + WIDTH <= lanes; k += WIDTH)
                *(Unaligned *)(row + k) = *(const Floats *)&LANE(source, k);
            for (; k < lanes; k++) row[k] = LANE(source, k);
            break;
        }
        case ENTER: {
            uint32_t *inner = taken + block->room;
            const uint32_t count = LIST(next->a, lanes, inner);
            if (!count) {
                next += next->detail;
                break;
            }
            inner[block->room - 1] = lanes;
            taken = inner;
            lanes = count;
            break;
        }
        case GATHER: {
            const double *source = (const double *)next->a.at;
            double *gathered = (double *)target.at;
            *(Floats *)(gathered + (lanes - 1) / WIDTH * WIDTH) = FILLED(source[taken[0]]);
            for (size_t k = 0; k < lanes; k++) gathered[k] = source[taken[k]];
            break;
        }
        case SCATTER: {
            const Register source = next->a;
            for (size_t k = 0; k < lanes; k++) ((double *)target.at)[taken[k]] = LANE(source, k);
            break;
        }
        case LEAVE:
            lanes = taken[block->room - 1];
            taken -= block->room;
            break;
        }
    }
}

#undef NAME
#undef TARGET
#undef WIDTH
#undef ROOT
#undef LIST
