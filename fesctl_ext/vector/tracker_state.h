/* The tracker's filter: a belief over every pair of a state and an electrode gain. tracker.h steps it. */
#define FES_GAINS 8

typedef struct {
    ptrdiff_t n_states, n_slots, n_features; /* n_slots: n_states, padded to whole FES_LANES */
    float gain_shifts[FES_GAINS];            /* what each gain adds to the last feature */
    float gain_jumps[FES_GAINS], gain_keep;  /* each step the gain stays, or jumps to any of them */
    /* Rows of n_slots: for each feature i a bias and i + 1 factors, then the height, the floor and the stance share. */
    fes_span states;
    fes_span transitions;  /* (n_states, n_slots) */
    fes_span belief, next; /* (FES_GAINS, n_slots), not normalised */
    float total;           /* of `belief` */
} fes_tracker;
