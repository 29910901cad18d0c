"""The paper's two analyses of variance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from fesctl.learning.mixture import Floats

_ROUNDING = 1e-18  # a sum of squares this small, beside that of the values, is zero


class Anova(NamedTuple):
    f: float
    df: int
    df_error: int
    p: float


def two_way(values: Floats) -> Anova:
    """The effect of the columns, with that of the rows (subjects) removed. One value a cell."""
    effects = values.mean(axis=0) - values.mean()
    residuals = values - values.mean(axis=1, keepdims=True) - effects
    df = values.shape[1] - 1
    return _test(len(values) * effects @ effects, df, np.sum(residuals**2), df * (len(values) - 1), values)


def one_way(groups: Sequence[Floats]) -> Anova:
    values = np.concatenate(groups)
    between = sum(len(group) * (group.mean() - values.mean()) ** 2 for group in groups)
    within = sum(len(group) * group.var() for group in groups)
    return _test(between, len(groups) - 1, within, len(values) - len(groups), values)


def _test(effect: float, df: int, error: float, df_error: int, values: Floats) -> Anova:
    """F and p are NaN where nothing is left to estimate the error from."""
    if df_error < 1 or error <= _ROUNDING * np.sum(values**2):
        return Anova(float("nan"), df, df_error, float("nan"))
    f = float(effect / df / (error / df_error))
    return Anova(f, df, df_error, float(fdtrc(df, df_error, f)))
