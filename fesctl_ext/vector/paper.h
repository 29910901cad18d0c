/* The paper's detector: magnitudes, projection, and the posterior of two Gaussian mixtures in the log domain.
 *
 * A feature is summed in FES_LANES parts, by slot modulo FES_LANES, and the parts are then added in pairs. One window
 * and a block keep that order, as does every vector width.
 */

INLINE fes_span group_weights(const fes_channel *channel, ptrdiff_t feature)
{
    return part(channel->weights, feature * channel->tree->n_slots, FES_GROUP * channel->tree->n_slots);
}

/* Leaves in `magnitudes` each slot's own node's magnitude, from whichever level holds it. */
INLINE void merge_magnitudes(const fes_tree *tree, fes_span magnitudes)
{
    fes_span deepest = level_from(tree, tree->depth, 0);
    for (ptrdiff_t slot = 0; slot < deepest.size; slot += WIDTH) {
        STORE(magnitudes, slot, v_mul(v_abs(LOAD(deepest, slot)), LOAD(tree->chosen, tree->depth * deepest.size + slot)));
    }
    for (int level = 0; level < tree->depth; level++) {
        if (!tree->has_chosen[level]) continue;
        fes_span values = level_from(tree, level, 0), chosen = part(tree->chosen, level * values.size, values.size);
        for (ptrdiff_t slot = 0; slot < values.size; slot += WIDTH) {
            STORE(magnitudes, slot, v_fma(v_abs(LOAD(values, slot)), LOAD(chosen, slot), LOAD(magnitudes, slot)));
        }
    }
}

/* Adds one window's share to a group of features, in every lane. */
INLINE void project_window(fes_span magnitudes, fes_span weights, fes_span features)
{
    float parts[FES_GROUP][FES_LANES];
    for (int lane = 0; lane < FES_LANES; lane += WIDTH) {
        vec sums[FES_GROUP] = {v_set(0), v_set(0), v_set(0)};
        for (ptrdiff_t slot = 0; slot < magnitudes.size; slot += FES_LANES) {
            vec magnitude = LOAD(magnitudes, slot + lane);
            UNROLL for (int k = 0; k < FES_GROUP; k++) {
                sums[k] = v_fma(magnitude, LOAD(weights, slot * FES_GROUP + k * FES_LANES + lane), sums[k]);
            }
        }
        UNROLL for (int k = 0; k < FES_GROUP; k++) v_store(parts[k] + lane, sums[k]);
    }
    UNROLL for (int k = 0; k < FES_GROUP; k++) {
        float total = ITEM(features, k * WIDTH);
        UNROLL for (int lane = 0; lane < FES_LANES; lane += 2) total += parts[k][lane] + parts[k][lane + 1];
        STORE(features, k * WIDTH, v_set(total));
    }
}

/* Adds a block's share to a group of features, a window in each lane. */
INLINE void project_block(fes_span block, ptrdiff_t n_slots, fes_span weights, fes_span features)
{
    for (int lane = 0; lane < FES_LANES; lane += 2) {
        vec sums[2][FES_GROUP] = {{v_set(0), v_set(0), v_set(0)}, {v_set(0), v_set(0), v_set(0)}};
        for (ptrdiff_t slot = 0; slot < n_slots; slot += FES_LANES) {
            UNROLL for (int side = 0; side < 2; side++) {
                vec magnitude = v_abs(LOAD(block, (slot + lane + side) * WIDTH));
                UNROLL for (int k = 0; k < FES_GROUP; k++) {
                    vec weight = v_set(ITEM(weights, slot * FES_GROUP + k * FES_LANES + lane + side));
                    sums[side][k] = v_fma(magnitude, weight, sums[side][k]);
                }
            }
        }
        UNROLL for (int k = 0; k < FES_GROUP; k++) {
            STORE(features, k * WIDTH, v_add(LOAD(features, k * WIDTH), v_add(sums[0][k], sums[1][k])));
        }
    }
}

INLINE vec posterior_sized(const fes_paper *paper, ptrdiff_t n_features)
{
    fes_span table = paper->mixtures, features = paper->features, scores = paper->scores;
    ptrdiff_t next = 0, n_components = paper->n_components, n_stance = paper->n_stance;
    vec best = v_set(-INFINITY), stance = v_set(0), swing = v_set(0);
    for (ptrdiff_t component = 0; component < n_components; component++) {
        vec score = v_set(ITEM(table, next++));
        for (ptrdiff_t i = 0; i < n_features; i++) {
            vec whitened = v_set(ITEM(table, next++));
            for (ptrdiff_t j = 0; j <= i; j++) whitened = v_fma(v_set(ITEM(table, next++)), LOAD(features, j * WIDTH), whitened);
            score = v_fnma(whitened, whitened, score);
        }
        STORE(scores, component * WIDTH, score);
        best = v_max(best, score);
    }
    for (ptrdiff_t k = 0; k < n_stance; k++) stance = v_add(stance, v_exp(v_sub(LOAD(scores, k * WIDTH), best)));
    for (ptrdiff_t k = n_stance; k < n_components; k++) swing = v_add(swing, v_exp(v_sub(LOAD(scores, k * WIDTH), best)));
    /* NaN or infinity in any sample reaches every feature, and overflow leaves no best score. Times 0, both give NaN. */
    return v_fma(v_add(best, LOAD(features, 0)), v_set(0), v_div(stance, v_add(stance, swing)));
}

KERNEL void posterior(const fes_paper *paper, fes_span p_stance)
{
    STORE(p_stance, 0, paper->n_features == 3 ? posterior_sized(paper, 3) : posterior_sized(paper, paper->n_features));
}

INLINE void start_features(const fes_paper *paper)
{
    for (ptrdiff_t i = 0; i < paper->offsets.size; i++) STORE(paper->features, i * WIDTH, v_set(ITEM(paper->offsets, i)));
}

KERNEL float paper_step(const fes_paper *paper, fes_span window)
{
    float memory[WIDTH];
    fes_span p_stance = {memory, WIDTH};
    start_features(paper);
    for (ptrdiff_t index = 0; index < paper->n_channels; index++) {
        const fes_channel *channel = &paper->channels[index];
        const fes_tree *tree = channel->tree;
        fes_span magnitudes = part(paper->block, 0, tree->n_slots);
        transform(tree, part(window, index * tree->n_samples, tree->n_samples));
        merge_magnitudes(tree, magnitudes);
        for (ptrdiff_t i = 0; i < paper->n_features; i += FES_GROUP) {
            project_window(magnitudes, group_weights(channel, i), part(paper->features, i * WIDTH, FES_GROUP * WIDTH));
        }
    }
    posterior(paper, p_stance);
    return memory[0];
}

KERNEL void paper_block(const fes_paper *paper, fes_span windows, fes_span p_stance)
{
    start_features(paper);
    for (ptrdiff_t index = 0; index < paper->n_channels; index++) {
        const fes_channel *channel = &paper->channels[index];
        const fes_tree *tree = channel->tree;
        ptrdiff_t first = index * tree->n_samples;
        /* The next block arrives from memory while this one is split. A prefetch past the end is harmless. */
        uintptr_t ahead = (uintptr_t)windows.at + (windows.size + first * WIDTH) * sizeof(float);
        transform_block(tree, part(windows, first, windows.size - first), windows.size / WIDTH, paper->block, ahead);
        for (ptrdiff_t i = 0; i < paper->n_features; i += FES_GROUP) {
            fes_span features = part(paper->features, i * WIDTH, FES_GROUP * WIDTH);
            project_block(paper->block, tree->n_slots, group_weights(channel, i), features);
        }
    }
    posterior(paper, p_stance);
}
