/* What an instruction set's file needs before it defines its operations. It sets FEATURES first, if it needs any.
 *
 * The operations, on `vec`, a vector of WIDTH floats:
 *   v_load, v_store, v_set, v_add, v_sub, v_mul, v_div, v_abs, v_max
 *   v_fma(a, b, c) = a b + c      v_fms(a, b, c) = a b - c      v_fnma(a, b, c) = c - a b
 *   v_scale(x, n)     x 2^n, for an integer n that was added to ROUNDER
 *   v_exponent(x)     the n for which x / 2^n lies between sqrt(1/2) and sqrt(2)
 *   v_load_first(p, count), v_store_first(p, count, x)     touch only the first `count` floats
 *   v_load_transposed(p, stride, rows)     lane k of rows[i] is p[k * stride + i]
 *   v_prefetch(p)
 * and, for WIDTH above 1, on rows of `row` floats, where `row` is a constant power of two below WIDTH:
 *   v_unzip(a, b, row, &even, &odd)     the even and the odd rows of a then b
 *   v_zip(even, odd, row, &a, &b)       its inverse
 *   v_delay(before, now, row)           the last row of `before`, then all but the last of `now`
 */
#include <math.h>
#include <string.h>

#include "kernels.h"

#if defined(__GNUC__) || defined(__clang__)
#ifdef FEATURES
#define KERNEL static __attribute__((target(FEATURES)))
#else
#define KERNEL static
#endif
#define INLINE KERNEL inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")
#else
#define KERNEL static
#define INLINE static __forceinline
#define UNROLL
#endif

#define ROUNDER 12582912.0f         /* 1.5 * 2^23: a sum with this holds the nearest integer in its low bits */
#define SQRT_HALF_BITS 0x3F3504F3

#ifdef FESCTL_BOUNDS_CHECKS
#include <stdio.h>
#include <stdlib.h>

static float *reach(fes_span span, ptrdiff_t first, ptrdiff_t count)
{
    if (first < 0 || count < 0 || first + count > span.size) {
        fprintf(stderr, "fesctl kernels: %td floats from %td lie outside a span of %td\n", count, first, span.size);
        abort();
    }
    return span.at + first;
}
#else
#define reach(span, first, count) ((span).at + (first))
#endif

#define ITEM(span, index) (*reach(span, index, 1))
#define LOAD(span, first) v_load(reach(span, first, WIDTH))
#define STORE(span, first, value) v_store(reach(span, first, WIDTH), value)

INLINE fes_span part(fes_span span, ptrdiff_t first, ptrdiff_t count)
{
    fes_span result = {reach(span, first, count), count};
    return result;
}
