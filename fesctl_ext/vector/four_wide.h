/* The operations that SSE2 and NEON both build from their others. */

INLINE vec v_load_first(const float *p, ptrdiff_t count)
{
    float padded[WIDTH] = {p[0], count > 1 ? p[1] : 0, count > 2 ? p[2] : 0, 0};
    return v_load(padded);
}

INLINE void v_store_first(float *p, ptrdiff_t count, vec x)
{
    float padded[WIDTH];
    v_store(padded, x);
    UNROLL for (int lane = 0; lane < WIDTH - 1; lane++) {
        if (lane < count) p[lane] = padded[lane];
    }
}

INLINE void v_load_transposed(const float *p, ptrdiff_t stride, vec *rows)
{
    vec low_02, high_02, low_13, high_13;
    v_zip(v_load(p), v_load(p + 2 * stride), 1, &low_02, &high_02);
    v_zip(v_load(p + stride), v_load(p + 3 * stride), 1, &low_13, &high_13);
    v_zip(low_02, low_13, 1, &rows[0], &rows[1]);
    v_zip(high_02, high_13, 1, &rows[2], &rows[3]);
}
