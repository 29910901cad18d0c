/* AVX-512F: 16 floats a vector. The operations are described in common.h. */
#include "kernels.h"

#ifdef FES_X86
#include <immintrin.h>

#define TABLE fes_avx512
#define NAME "avx512"
#define WIDTH 16
#define FEATURES "avx512f,avx2,fma"
#include "common.h"

typedef __m512 vec;
#define v_load _mm512_loadu_ps
#define v_store _mm512_storeu_ps
#define v_set _mm512_set1_ps
#define v_add _mm512_add_ps
#define v_sub _mm512_sub_ps
#define v_mul _mm512_mul_ps
#define v_div _mm512_div_ps
#define v_abs _mm512_abs_ps
#define v_max _mm512_max_ps
#define v_fma _mm512_fmadd_ps
#define v_fms _mm512_fmsub_ps
#define v_fnma _mm512_fnmadd_ps
#define v_prefetch(p) _mm_prefetch(p, _MM_HINT_T1)
#define v_load_first(p, count) _mm512_maskz_loadu_ps((__mmask16)((1 << (count)) - 1), p)
#define v_store_first(p, count, x) _mm512_mask_storeu_ps(p, (__mmask16)((1 << (count)) - 1), x)
#define BITS _mm512_castps_si512

INLINE vec v_scale(vec x, vec n)
{
    return _mm512_castsi512_ps(_mm512_add_epi32(BITS(x), _mm512_slli_epi32(BITS(n), 23)));
}

INLINE vec v_exponent(vec x)
{
    return _mm512_cvtepi32_ps(_mm512_srai_epi32(_mm512_sub_epi32(BITS(x), _mm512_set1_epi32(SQRT_HALF_BITS)), 23));
}

/* Lane i comes from lane FROM(i) of a then b. */
#define PICK(a, b, FROM)                                                                                               \
    _mm512_permutex2var_ps(a, _mm512_set_epi32(FROM(15), FROM(14), FROM(13), FROM(12), FROM(11), FROM(10), FROM(9),    \
                                               FROM(8), FROM(7), FROM(6), FROM(5), FROM(4), FROM(3), FROM(2), FROM(1), \
                                               FROM(0)), b)
#define EVEN(i) ((i) / row * 2 * row + (i) % row)
#define ODD(i) (EVEN(i) + row)
#define LOW(i) ((i) / row % 2 * WIDTH + (i) / (2 * row) * row + (i) % row)
#define HIGH(i) (LOW(i) + WIDTH / 2)

INLINE void v_unzip(vec a, vec b, int row, vec *even, vec *odd)
{
    *even = PICK(a, b, EVEN);
    *odd = PICK(a, b, ODD);
}

INLINE void v_zip(vec even, vec odd, int row, vec *a, vec *b)
{
    *a = PICK(even, odd, LOW);
    *b = PICK(even, odd, HIGH);
}

INLINE vec v_delay(vec before, vec now, int row)
{
    __m512i low = BITS(before), high = BITS(now);
    return _mm512_castsi512_ps(row == 1   ? _mm512_alignr_epi32(high, low, 15)
                               : row == 2 ? _mm512_alignr_epi32(high, low, 14)
                               : row == 4 ? _mm512_alignr_epi32(high, low, 12)
                                          : _mm512_alignr_epi32(high, low, 8));
}

/* The loads put each 4 x 4 square in its place, which leaves half the shuffles of a transpose in registers. */
INLINE void v_load_transposed(const float *p, ptrdiff_t stride, vec *rows)
{
    UNROLL for (int i = 0; i < WIDTH; i += 4) {
        vec r[4];
        UNROLL for (int k = 0; k < 4; k++) {
            const float *first = p + k * stride + i;
            r[k] = _mm512_broadcast_f32x4(_mm_loadu_ps(first));
            r[k] = _mm512_insertf32x4(r[k], _mm_loadu_ps(first + 4 * stride), 1);
            r[k] = _mm512_insertf32x4(r[k], _mm_loadu_ps(first + 8 * stride), 2);
            r[k] = _mm512_insertf32x4(r[k], _mm_loadu_ps(first + 12 * stride), 3);
        }
        vec low_02 = _mm512_unpacklo_ps(r[0], r[2]), high_02 = _mm512_unpackhi_ps(r[0], r[2]);
        vec low_13 = _mm512_unpacklo_ps(r[1], r[3]), high_13 = _mm512_unpackhi_ps(r[1], r[3]);
        rows[i] = _mm512_unpacklo_ps(low_02, low_13);
        rows[i + 1] = _mm512_unpackhi_ps(low_02, low_13);
        rows[i + 2] = _mm512_unpacklo_ps(high_02, high_13);
        rows[i + 3] = _mm512_unpackhi_ps(high_02, high_13);
    }
}

#include "all.h"
#endif
