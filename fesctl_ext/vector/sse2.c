/* SSE2, which every x86-64 CPU has: 4 floats a vector, and no fused multiply-add. See common.h. */
#include "kernels.h"

#ifdef FES_X86
#include <emmintrin.h>

#define TABLE fes_sse2
#define NAME "sse2"
#define WIDTH 4
#include "common.h"

typedef __m128 vec;
#define v_load _mm_loadu_ps
#define v_store _mm_storeu_ps
#define v_set _mm_set1_ps
#define v_add _mm_add_ps
#define v_sub _mm_sub_ps
#define v_mul _mm_mul_ps
#define v_div _mm_div_ps
#define v_abs(x) _mm_andnot_ps(v_set(-0.0f), x)
#define v_max _mm_max_ps
#define v_fma(a, b, c) v_add(v_mul(a, b), c)
#define v_fms(a, b, c) v_sub(v_mul(a, b), c)
#define v_fnma(a, b, c) v_sub(c, v_mul(a, b))
#define v_prefetch(p) _mm_prefetch(p, _MM_HINT_T1)
#define BITS _mm_castps_si128

INLINE vec v_scale(vec x, vec n)
{
    return _mm_castsi128_ps(_mm_add_epi32(BITS(x), _mm_slli_epi32(BITS(n), 23)));
}

INLINE vec v_exponent(vec x)
{
    return _mm_cvtepi32_ps(_mm_srai_epi32(_mm_sub_epi32(BITS(x), _mm_set1_epi32(SQRT_HALF_BITS)), 23));
}

INLINE void v_unzip(vec a, vec b, int row, vec *even, vec *odd)
{
    *even = row == 2 ? _mm_movelh_ps(a, b) : _mm_shuffle_ps(a, b, 0x88);
    *odd = row == 2 ? _mm_movehl_ps(b, a) : _mm_shuffle_ps(a, b, 0xDD);
}

INLINE void v_zip(vec even, vec odd, int row, vec *a, vec *b)
{
    *a = row == 2 ? _mm_movelh_ps(even, odd) : _mm_unpacklo_ps(even, odd);
    *b = row == 2 ? _mm_movehl_ps(odd, even) : _mm_unpackhi_ps(even, odd);
}

INLINE vec v_delay(vec before, vec now, int row)
{
    vec middle = _mm_shuffle_ps(before, now, 0x4E);
    return row == 2 ? middle : _mm_shuffle_ps(middle, now, 0x99);
}

#include "four_wide.h"
#include "all.h"
#endif
