/* Builds every kernel from the including file's operations, into the table that it names TABLE. */
#include "maths.h"
#include "transform.h"
#include "paper.h"
#include "tracker.h"

const fes_kernels TABLE = {
    NAME, WIDTH, transform, sum_squares, paper_step, paper_block, log_in_place, exp_in_place, affine, multiply_adds,
    remove_mean, tracker_step,
};
