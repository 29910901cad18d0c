from collections.abc import Sequence

from numpy.typing import ArrayLike

from fesctl_ext.kernel import Kernel

class PaperKernel(Kernel):
    def __init__(
        self,
        n_samples: int,
        bases: Sequence[Sequence[str]],
        projection: ArrayLike,
        offset: ArrayLike,
        means: ArrayLike,
        whiteners: ArrayLike,
        log_weights: ArrayLike,
        n_stance: int,
    ) -> None: ...
