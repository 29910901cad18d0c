import numpy as np


def run_detector(detector, trial):
    """The probability of stance in each of the trial's windows."""
    detector.reset()
    return np.concatenate([detector.run(block) for block in trial.window_blocks(detector.timing)])
