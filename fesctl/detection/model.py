"""The model file: a trained detector, and the signal that it was trained on."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fesctl.detection.paper import PaperParameters
from fesctl.detection.timing import FrameTiming
from fesctl.support.documents import Strict, read_model, write_model


class Model(Strict):
    """Checked as a whole when it is made or loaded, so that no inconsistent model reaches the kernels."""

    format: Literal["fesctl-detector"] = "fesctl-detector"
    version: Literal[1] = 1
    timing: FrameTiming
    channels: tuple[str, ...] = Field(min_length=1)
    unit: str  # of the training signal: "counts", or "" where its file did not say
    rms: tuple[Annotated[float, Field(ge=0)], ...]  # of each channel's training windows, in `unit`
    synthetic: bool  # whether any training trial was synthetic
    detector: PaperParameters

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.rms) != len(self.channels):
            raise ValueError(f"rms: has {len(self.rms)} values for {len(self.channels)} channel(s)")
        try:
            self.detector.check(len(self.channels), self.timing.window_samples)
        except ValueError as error:
            raise ValueError(f"detector.{error}") from None
        return self

    @classmethod
    def load(cls, path: Path) -> Self:
        return read_model(path, cls)

    def save(self, path: Path) -> None:
        write_model(path, self)
