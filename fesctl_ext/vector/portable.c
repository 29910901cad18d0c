/* Plain C for any other CPU: a vector of one float. The operations are described in common.h. */
#define TABLE fes_portable
#define NAME "portable"
#define WIDTH 1
#include "common.h"

typedef float vec;
#define v_load(p) (*(p))
#define v_store(p, x) (*(p) = (x))
#define v_set(x) ((float)(x))
#define v_add(a, b) ((a) + (b))
#define v_sub(a, b) ((a) - (b))
#define v_mul(a, b) ((a) * (b))
#define v_div(a, b) ((a) / (b))
#define v_abs fabsf
#define v_fma(a, b, c) ((a) * (b) + (c))
#define v_fms(a, b, c) ((a) * (b) - (c))
#define v_fnma(a, b, c) ((c) - (a) * (b))
#define v_prefetch(p) ((void)(p))
#define v_load_first(p, count) v_load(p)
#define v_store_first(p, count, x) v_store(p, x)
#define v_load_transposed(p, stride, rows) ((void)(stride), (rows)[0] = *(p))

typedef union {
    float value;
    uint32_t bits;
} word;

INLINE vec v_max(vec a, vec b)
{
    return a > b ? a : b;
}

INLINE vec v_scale(vec x, vec n)
{
    word result = {x}, power = {n};
    result.bits += power.bits << 23;
    return result.value;
}

INLINE vec v_exponent(vec x)
{
    word number = {x};
    return (float)((number.bits + (128u << 23) - SQRT_HALF_BITS) >> 23) - 128;
}

#include "all.h"
