/* The expectation step of EM for one block of points.
 *
 * A Gaussian's log density is linear in the terms (1, x_i, x_i x_j), and the statistics that the maximisation step
 * needs are weighted sums of the same terms. Every loop runs across the block, so the compiler vectorises it, and
 * no sum is reordered, so the vector width does not change the result. */
#ifndef FESCTL_EM_BLOCK_H
#define FESCTL_EM_BLOCK_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define EM_BLOCK 32
#define EM_LANES 4

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define EM_CLONES __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define EM_CLONES
#endif

/* exp(x) for -200 <= x <= 0, within 1e-11 of its value. Compilers do not vectorise the C library's. */
static inline double em_exp(double x)
{
    const double shift = 6755399441055744.0; /* 1.5 * 2^52: adding it leaves an integer in the low bits */
    double rounded = x * 1.4426950408889634 + shift, power;
    double r = x - (rounded - shift) * 0.6931471805599453, r2 = r * r, r4 = r2 * r2;
    double low = (1 + r) + r2 * (1.0 / 2 + r * (1.0 / 6));
    double middle = (1.0 / 24 + r * (1.0 / 120)) + r2 * (1.0 / 720 + r * (1.0 / 5040));
    double high = 1.0 / 40320 + r * (1.0 / 362880);
    uint64_t bits;
    memcpy(&bits, &rounded, sizeof bits);
    bits = (bits + 1023) << 52;
    memcpy(&power, &bits, sizeof power);
    return (low + r4 * (middle + r4 * high)) * power;
}

/* terms: (n_terms, EM_BLOCK). mass: (EM_BLOCK), each point's weight. factors: (n_components, n_terms).
 * shares: (n_components, EM_BLOCK), scratch. sums: (n_components, n_terms, EM_LANES), added to.
 * Returns the block's weighted log-likelihood. `whole` promises that every mass is 1. */
EM_CLONES static double em_block(const double *__restrict terms, const double *__restrict mass, int whole,
                                 const double *__restrict factors, ptrdiff_t n_components, ptrdiff_t n_terms,
                                 double *__restrict shares, double *__restrict sums)
{
    double top[EM_BLOCK], total[EM_BLOCK], likelihood = 0, product = 1;
    ptrdiff_t k, t;
    int p, lane;

    for (p = 0; p < EM_BLOCK; p++) {
        top[p] = -HUGE_VAL;
        total[p] = 0;
    }
    for (k = 0; k < n_components; k++) {
        double density[EM_BLOCK];
        for (p = 0; p < EM_BLOCK; p++) density[p] = factors[k * n_terms];
        for (t = 1; t < n_terms; t++)
            for (p = 0; p < EM_BLOCK; p++) density[p] += factors[k * n_terms + t] * terms[t * EM_BLOCK + p];
        for (p = 0; p < EM_BLOCK; p++) {
            shares[k * EM_BLOCK + p] = density[p];
            top[p] = density[p] > top[p] ? density[p] : top[p];
        }
    }
    for (k = 0; k < n_components; k++) {
        double *share = shares + k * EM_BLOCK;
        /* The floor keeps the sums clear of subnormal numbers, which are slow. */
        for (p = 0; p < EM_BLOCK; p++) share[p] = share[p] - top[p] > -200 ? share[p] - top[p] : -200;
        for (p = 0; p < EM_BLOCK; p++) {
            share[p] = em_exp(share[p]);
            total[p] += share[p];
        }
    }
    for (p = 0; p < EM_BLOCK; p++) {
        likelihood += mass[p] * top[p];
        product *= total[p]; /* each total lies between 1 and n_components, so one logarithm serves the block */
    }
    if (whole)
        likelihood += log(product);
    else
        for (p = 0; p < EM_BLOCK; p++) likelihood += mass[p] * log(total[p]);
    for (p = 0; p < EM_BLOCK; p++) total[p] = mass[p] / total[p];
    for (k = 0; k < n_components; k++) {
        double share[EM_BLOCK];
        for (p = 0; p < EM_BLOCK; p++) share[p] = shares[k * EM_BLOCK + p] * total[p];
        for (t = 0; t < n_terms; t++) {
            const double *term = terms + t * EM_BLOCK;
            double *sum = sums + (k * n_terms + t) * EM_LANES, part[EM_BLOCK / 4];
            for (p = 0; p < EM_BLOCK / 4; p++)
                part[p] = (share[p] * term[p] + share[p + 8] * term[p + 8]) +
                          (share[p + 16] * term[p + 16] + share[p + 24] * term[p + 24]);
            for (lane = 0; lane < EM_LANES; lane++) sum[lane] += part[lane] + part[lane + EM_LANES];
        }
    }
    return likelihood;
}

#endif
