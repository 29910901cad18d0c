/* AVX2 with FMA: 8 floats a vector. The operations are described in common.h. */
#include "kernels.h"

#ifdef FES_X86
#include <immintrin.h>

#define TABLE fes_avx2
#define NAME "avx2"
#define WIDTH 8
#define FEATURES "avx2,fma"
#include "common.h"

typedef __m256 vec;
#define v_load _mm256_loadu_ps
#define v_store _mm256_storeu_ps
#define v_set _mm256_set1_ps
#define v_add _mm256_add_ps
#define v_sub _mm256_sub_ps
#define v_mul _mm256_mul_ps
#define v_div _mm256_div_ps
#define v_abs(x) _mm256_andnot_ps(v_set(-0.0f), x)
#define v_max _mm256_max_ps
#define v_fma _mm256_fmadd_ps
#define v_fms _mm256_fmsub_ps
#define v_fnma _mm256_fnmadd_ps
#define v_prefetch(p) _mm_prefetch(p, _MM_HINT_T1)
#define FIRST(count) _mm256_cmpgt_epi32(_mm256_set1_epi32((int)(count)), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7))
#define v_load_first(p, count) _mm256_maskload_ps(p, FIRST(count))
#define v_store_first(p, count, x) _mm256_maskstore_ps(p, FIRST(count), x)
#define BITS _mm256_castps_si256

INLINE vec v_scale(vec x, vec n)
{
    return _mm256_castsi256_ps(_mm256_add_epi32(BITS(x), _mm256_slli_epi32(BITS(n), 23)));
}

INLINE vec v_exponent(vec x)
{
    return _mm256_cvtepi32_ps(_mm256_srai_epi32(_mm256_sub_epi32(BITS(x), _mm256_set1_epi32(SQRT_HALF_BITS)), 23));
}

INLINE void v_unzip(vec a, vec b, int row, vec *even, vec *odd)
{
    vec low = _mm256_permute2f128_ps(a, b, 0x20), high = _mm256_permute2f128_ps(a, b, 0x31);
    *even = row == 4 ? low : row == 2 ? _mm256_shuffle_ps(low, high, 0x44) : _mm256_shuffle_ps(low, high, 0x88);
    *odd = row == 4 ? high : row == 2 ? _mm256_shuffle_ps(low, high, 0xEE) : _mm256_shuffle_ps(low, high, 0xDD);
}

INLINE void v_zip(vec even, vec odd, int row, vec *a, vec *b)
{
    vec low = row == 4 ? even : row == 2 ? _mm256_shuffle_ps(even, odd, 0x44) : _mm256_unpacklo_ps(even, odd);
    vec high = row == 4 ? odd : row == 2 ? _mm256_shuffle_ps(even, odd, 0xEE) : _mm256_unpackhi_ps(even, odd);
    *a = _mm256_permute2f128_ps(low, high, 0x20);
    *b = _mm256_permute2f128_ps(low, high, 0x31);
}

INLINE vec v_delay(vec before, vec now, int row)
{
    vec middle = _mm256_permute2f128_ps(before, now, 0x21);
    if (row == 1) return _mm256_castsi256_ps(_mm256_alignr_epi8(BITS(now), BITS(middle), 12));
    return row == 2 ? _mm256_shuffle_ps(middle, now, 0x4E) : middle;
}

INLINE void v_load_transposed(const float *p, ptrdiff_t stride, vec *rows)
{
    UNROLL for (int i = 0; i < WIDTH; i += 4) {
        vec r[4];
        UNROLL for (int k = 0; k < 4; k++) {
            const float *first = p + k * stride + i;
            r[k] = _mm256_insertf128_ps(_mm256_castps128_ps256(_mm_loadu_ps(first)), _mm_loadu_ps(first + 4 * stride), 1);
        }
        vec low_02 = _mm256_unpacklo_ps(r[0], r[2]), high_02 = _mm256_unpackhi_ps(r[0], r[2]);
        vec low_13 = _mm256_unpacklo_ps(r[1], r[3]), high_13 = _mm256_unpackhi_ps(r[1], r[3]);
        rows[i] = _mm256_unpacklo_ps(low_02, low_13);
        rows[i + 1] = _mm256_unpackhi_ps(low_02, low_13);
        rows[i + 2] = _mm256_unpacklo_ps(high_02, high_13);
        rows[i + 3] = _mm256_unpackhi_ps(high_02, high_13);
    }
}

#include "all.h"
#endif
