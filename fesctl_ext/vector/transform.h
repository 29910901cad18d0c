/* The sym7 wavelet packet transform, with PyWavelets' periodization.
 *
 * An orthogonal pair of 14-tap filters factors into a lattice: seven plane rotations of the (even, odd) samples, with
 * the second of the two delayed by a step between rotations (Vaidyanathan and Hoang 1988). Dividing each rotation by
 * its larger entry leaves two multiply-adds, so a pair of outputs costs 14 where the filters cost 28.
 *
 * One window puts a level's nodes side by side in a vector; a block puts WIDTH windows there. Each coefficient goes
 * through the same operations either way, which is why `run` equals `step` bit for bit.
 */

#define DELAYS 6
#define PAPER_SAMPLES 300
#define PAPER_LEVELS 5

/* After the last rotation, u is the approximation and v the detail. */
INLINE void rotate(int stage, vec *u, vec *v)
{
    /* The smaller of each rotation's tangent and cotangent. */
    static const float ratios[DELAYS + 1] = {
        -0.390550824f, -0.120829708f, -0.838818213f, -0.00378289774f, 0.219934671f, 0.706705457f, -0.26117729f,
    };
    vec ratio = v_set(ratios[stage]), a = *u, b = *v;
    if (stage == DELAYS) {
        *u = v_fma(ratio, a, b);
        *v = v_fnma(ratio, b, a);
    } else if (stage == 2 || stage == 3) {
        *u = v_fma(ratio, b, a);
        *v = v_fnma(ratio, a, b);
    } else {
        *u = v_fma(ratio, a, b);
        *v = v_fms(ratio, b, a);
    }
}

/* Stages `first` to `last` of one step of the lattice. */
INLINE void advance(vec *delayed, int first, int last, vec *u, vec *v)
{
    UNROLL for (int stage = first; stage <= last; stage++) {
        rotate(stage, u, v);
        if (stage < DELAYS) {
            vec earlier = delayed[stage];
            delayed[stage] = *v;
            *v = earlier;
        }
    }
}

/* Splits WIDTH nodes of at least DELAYS pairs, whose row r starts at r * stride. The approximation takes the even
 * rows of `to` and the detail the odd rows; `to` may be `from`. Each step prefetches half a cache line from `ahead`. */
INLINE void split_long_column(fes_span from, fes_span to, ptrdiff_t stride, ptrdiff_t n_pairs, uintptr_t *ahead)
{
    vec delayed[DELAYS], first[DELAYS], u, v;
    UNROLL for (int step = 0; step < DELAYS; step++) delayed[step] = v_set(0);
    /* The lattice fills, a stage a step. What the next stage could not use yet closes the circle at the end. */
    UNROLL for (int step = 0; step < DELAYS; step++) {
        u = LOAD(from, 2 * step * stride);
        v = LOAD(from, (2 * step + 1) * stride);
        advance(delayed, 0, step, &u, &v);
        first[step] = u;
    }
    for (ptrdiff_t at = 2 * DELAYS * stride; at < 2 * n_pairs * stride; at += 2 * stride) {
        u = LOAD(from, at);
        v = LOAD(from, at + stride);
        advance(delayed, 0, DELAYS, &u, &v);
        STORE(to, at - DELAYS * stride, u);
        STORE(to, at - DELAYS * stride + stride, v);
        if (ahead) v_prefetch((const char *)(*ahead += 32));
    }
    UNROLL for (int step = 0; step < DELAYS; step++) {
        ptrdiff_t pair = step - DELAYS / 2 + (step < DELAYS / 2 ? n_pairs : 0);
        u = first[step];
        v = delayed[step];
        advance(delayed, step + 1, DELAYS, &u, &v);
        STORE(to, 2 * pair * stride, u);
        STORE(to, (2 * pair + 1) * stride, v);
    }
}

/* A node shorter than the filter is repeated until it is long enough, which leaves a periodic transform unchanged. */
KERNEL void split_short_column(fes_span from, fes_span to, ptrdiff_t stride, ptrdiff_t n_pairs)
{
    float memory[4 * DELAYS * WIDTH];
    fes_span repeated = {memory, 4 * DELAYS * WIDTH};
    ptrdiff_t n_rows = 0;
    while (n_rows < 2 * DELAYS) {
        for (ptrdiff_t row = 0; row < 2 * n_pairs; row++) STORE(repeated, n_rows++ * WIDTH, LOAD(from, row * stride));
    }
    split_long_column(repeated, repeated, WIDTH, n_rows / 2, NULL);
    for (ptrdiff_t row = 0; row < 2 * n_pairs; row++) STORE(to, row * stride, LOAD(repeated, row * WIDTH));
}

INLINE void split_column(fes_span from, fes_span to, ptrdiff_t stride, ptrdiff_t n_rows, uintptr_t *ahead)
{
    if (n_rows % 2) STORE(from, n_rows * stride, LOAD(from, (n_rows - 1) * stride));
    if (n_rows >= 2 * DELAYS - 1) split_long_column(from, to, stride, (n_rows + 1) / 2, ahead);
    else split_short_column(from, to, stride, (n_rows + 1) / 2);
}

#if WIDTH > 1
INLINE void copy_row(fes_span level, ptrdiff_t to, ptrdiff_t from, int row)
{
    memcpy(reach(level, FES_MARGIN + to * row, row), reach(level, FES_MARGIN + from * row, row), row * sizeof(float));
}

/* One step of the lattice for a level of fewer nodes than WIDTH, where a vector holds several steps in time. */
INLINE void advance_rows(vec *delayed, fes_span from, ptrdiff_t at, int row, vec *u, vec *v)
{
    at += FES_MARGIN + DELAYS * row;
    v_unzip(LOAD(from, at), LOAD(from, at + WIDTH), row, u, v);
    UNROLL for (int stage = 0; stage < DELAYS; stage++) {
        rotate(stage, u, v);
        vec now = *v;
        *v = v_delay(delayed[stage], now, row);
        delayed[stage] = now;
    }
    rotate(DELAYS, u, v);
}

INLINE void split_rows(fes_span from, fes_span to, ptrdiff_t n_rows, int row)
{
    vec delayed[DELAYS], u, v;
    if (n_rows % 2) {
        copy_row(from, n_rows, n_rows - 1, row);
        n_rows++;
    }
    UNROLL for (int k = 0; k < DELAYS; k++) {
        copy_row(from, -1 - k, n_rows - 1 - k, row);
        copy_row(from, n_rows + k, k, row);
        delayed[k] = v_set(0);
    }
    UNROLL for (int k = (DELAYS * row + WIDTH - 1) / WIDTH; k > 0; k--) {
        advance_rows(delayed, from, -2 * WIDTH * k, row, &u, &v);
    }
    for (ptrdiff_t at = 0; at < n_rows * row; at += 2 * WIDTH) {
        advance_rows(delayed, from, at, row, &u, &v);
        v_zip(u, v, row, &u, &v);
        STORE(to, FES_MARGIN + at, u);
        STORE(to, FES_MARGIN + at + WIDTH, v);
    }
}
#endif

INLINE fes_span level_with_margins(const fes_tree *tree, int level)
{
    return part(tree->levels, level * (tree->n_slots + 2 * FES_MARGIN), tree->n_slots + 2 * FES_MARGIN);
}

INLINE fes_span level_from(const fes_tree *tree, int level, ptrdiff_t slot)
{
    return part(level_with_margins(tree, level), FES_MARGIN + slot, tree->n_slots - slot);
}

INLINE ptrdiff_t node_rows(ptrdiff_t n_samples, int level)
{
    return (n_samples + ((ptrdiff_t)1 << level) - 1) >> level;
}

INLINE void split_level(const fes_tree *tree, ptrdiff_t n_samples, int level)
{
    int row = 1 << level;
#if WIDTH > 1
    if (row < WIDTH) {
        split_rows(level_with_margins(tree, level), level_with_margins(tree, level + 1), node_rows(n_samples, level), row);
        return;
    }
#endif
    for (int column = 0; column < row; column += WIDTH) {
        int wanted = 0;
        for (int lane = 0; lane < WIDTH && !wanted; lane++) wanted = tree->is_split[row + column + lane];
        if (!wanted) continue;
        fes_span from = level_from(tree, level, column), to = level_from(tree, level + 1, column);
        split_column(from, to, row, node_rows(n_samples, level), NULL);
    }
}

INLINE void transform_sized(const fes_tree *tree, fes_span window, ptrdiff_t n_samples)
{
    fes_span root = level_from(tree, 0, 0);
    window = part(window, 0, n_samples);
    for (ptrdiff_t i = 0; i < n_samples; i += WIDTH) STORE(root, i, load_within(window, i));
    /* Spelled out so that each level's shuffles are constants. */
    if (tree->depth > 0) split_level(tree, n_samples, 0);
    if (tree->depth > 1) split_level(tree, n_samples, 1);
    if (tree->depth > 2) split_level(tree, n_samples, 2);
    if (tree->depth > 3) split_level(tree, n_samples, 3);
    if (tree->depth > 4) split_level(tree, n_samples, 4);
    for (int level = PAPER_LEVELS; level < tree->depth && level < FES_MAX_LEVELS; level++) split_level(tree, n_samples, level);
}

KERNEL void transform(const fes_tree *tree, fes_span window)
{
    if (tree->n_samples == PAPER_SAMPLES) transform_sized(tree, window, PAPER_SAMPLES);
    else transform_sized(tree, window, tree->n_samples);
}

KERNEL void sum_squares(const fes_tree *tree, fes_span sums)
{
    for (int level = 0; level <= tree->depth; level++) {
        if (!tree->has_chosen[level]) continue;
        ptrdiff_t row = (ptrdiff_t)1 << level, period = row > FES_LANES ? row : FES_LANES;
        fes_span values = level_from(tree, level, 0), chosen = part(tree->chosen, level * tree->n_slots, tree->n_slots);
        for (ptrdiff_t column = 0; column < period; column += WIDTH) {
            vec sum = v_set(0);
            for (ptrdiff_t slot = column; slot < values.size; slot += period) {
                vec value = LOAD(values, slot);
                sum = v_fma(v_mul(value, LOAD(chosen, slot)), value, sum);
            }
            STORE(sums, row + column, sum);
        }
        /* A short row leaves each node's sum in several lanes. Those past the row lie where deeper levels will write. */
        UNROLL for (int half = FES_LANES / 2; half >= 1; half /= 2) {
            if (half < row) break;
            UNROLL for (int lane = 0; lane < half; lane++) ITEM(sums, row + lane) += ITEM(sums, row + half + lane);
        }
    }
}

/* Turns WIDTH windows, `stride` floats apart, into rows of `block` with a window in each lane. */
INLINE void gather_block(const fes_tree *tree, fes_span windows, ptrdiff_t stride, fes_span block)
{
    ptrdiff_t n_samples = tree->n_samples;
    for (ptrdiff_t sample = 0; sample < n_samples; sample += WIDTH) {
        vec rows[WIDTH];
        if (n_samples >= WIDTH) {
            if (sample > n_samples - WIDTH) sample = n_samples - WIDTH; /* the last square overlaps the one before */
            v_load_transposed(reach(windows, sample, (WIDTH - 1) * stride + WIDTH), stride, rows);
        } else {
            float square[WIDTH * WIDTH];
            for (int k = 0; k < WIDTH; k++) v_store(square + k * WIDTH, load_within(part(windows, k * stride, n_samples), 0));
            v_load_transposed(square, WIDTH, rows);
        }
        UNROLL for (int k = 0; k < WIDTH; k++) STORE(block, (sample + k) * WIDTH, rows[k]);
    }
    for (ptrdiff_t slot = n_samples; slot < tree->n_slots; slot++) STORE(block, slot * WIDTH, v_set(0));
}

/* Splits in place, and only the nodes above the basis, so that each slot ends with its own node's coefficient. */
KERNEL void transform_block(const fes_tree *tree, fes_span windows, ptrdiff_t stride, fes_span block, uintptr_t ahead)
{
    gather_block(tree, windows, stride, block);
    for (int level = 0; level < tree->depth; level++) {
        ptrdiff_t row = (ptrdiff_t)1 << level, n_rows = node_rows(tree->n_samples, level);
        for (ptrdiff_t column = 0; column < row; column++) {
            if (!tree->is_split[row + column]) continue;
            fes_span node = part(block, column * WIDTH, (tree->n_slots - column) * WIDTH);
            split_column(node, node, row * WIDTH, n_rows, &ahead);
        }
    }
}
