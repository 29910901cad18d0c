/* Asks the CPU, and the operating system that must save its registers, which instruction sets can run. */
#include "kernels.h"

extern const fes_kernels fes_avx512, fes_avx2, fes_sse2, fes_neon, fes_portable;

#if defined(FES_X86) && defined(_MSC_VER)
#include <intrin.h>

static int has_features(unsigned leaf_7_bits, unsigned saved_registers)
{
    const unsigned fma_osxsave_avx = 1u << 12 | 1u << 27 | 1u << 28;
    int leaf_0[4], leaf_1[4], leaf_7[4];
    __cpuid(leaf_0, 0);
    __cpuid(leaf_1, 1);
    if (leaf_0[0] < 7 || ((unsigned)leaf_1[2] & fma_osxsave_avx) != fma_osxsave_avx) return 0;
    __cpuidex(leaf_7, 7, 0);
    return ((unsigned)leaf_7[1] & leaf_7_bits) == leaf_7_bits && (_xgetbv(0) & saved_registers) == saved_registers;
}
#define HAS_AVX2 has_features(1u << 5, 0x06)
/* MSVC may use the DQ, BW and VL extensions wherever it sees AVX-512F. */
#define HAS_AVX512 has_features(1u << 5 | 1u << 16 | 1u << 17 | 1u << 30 | 1u << 31, 0xE6)
#elif defined(FES_X86)
#define HAS_AVX2 (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#define HAS_AVX512 (HAS_AVX2 && __builtin_cpu_supports("avx512f"))
#endif

const fes_kernels *fes_supported(int rank)
{
#if defined(FES_X86)
    if (HAS_AVX512 && rank-- == 0) return &fes_avx512;
    if (HAS_AVX2 && rank-- == 0) return &fes_avx2;
    if (rank-- == 0) return &fes_sse2;
#elif defined(FES_ARM)
    if (rank-- == 0) return &fes_neon;
#endif
    return rank == 0 ? &fes_portable : NULL;
}
