/* NEON, which every 64-bit ARM CPU has: 4 floats a vector. The operations are described in common.h. */
#include "kernels.h"

#ifdef FES_ARM
#include <arm_neon.h>

#define TABLE fes_neon
#define NAME "neon"
#define WIDTH 4
#include "common.h"

typedef float32x4_t vec;
#define v_load vld1q_f32
#define v_store vst1q_f32
#define v_set vdupq_n_f32
#define v_add vaddq_f32
#define v_sub vsubq_f32
#define v_mul vmulq_f32
#define v_div vdivq_f32
#define v_abs vabsq_f32
#define v_max vmaxnmq_f32
#define v_fma(a, b, c) vfmaq_f32(c, a, b)
#define v_fms(a, b, c) vfmaq_f32(vnegq_f32(c), a, b)
#define v_fnma(a, b, c) vfmsq_f32(c, a, b)
#define v_prefetch(p) ((void)(p))
#define BITS vreinterpretq_s32_f32

INLINE vec v_scale(vec x, vec n)
{
    return vreinterpretq_f32_u32(vaddq_u32(vreinterpretq_u32_f32(x), vshlq_n_u32(vreinterpretq_u32_f32(n), 23)));
}

INLINE vec v_exponent(vec x)
{
    return vcvtq_f32_s32(vshrq_n_s32(vsubq_s32(BITS(x), vdupq_n_s32(SQRT_HALF_BITS)), 23));
}

INLINE void v_unzip(vec a, vec b, int row, vec *even, vec *odd)
{
    *even = row == 2 ? vcombine_f32(vget_low_f32(a), vget_low_f32(b)) : vuzp1q_f32(a, b);
    *odd = row == 2 ? vcombine_f32(vget_high_f32(a), vget_high_f32(b)) : vuzp2q_f32(a, b);
}

INLINE void v_zip(vec even, vec odd, int row, vec *a, vec *b)
{
    *a = row == 2 ? vcombine_f32(vget_low_f32(even), vget_low_f32(odd)) : vzip1q_f32(even, odd);
    *b = row == 2 ? vcombine_f32(vget_high_f32(even), vget_high_f32(odd)) : vzip2q_f32(even, odd);
}

INLINE vec v_delay(vec before, vec now, int row)
{
    return row == 2 ? vextq_f32(before, now, 2) : vextq_f32(before, now, 3);
}

#include "four_wide.h"
#include "all.h"
#endif
