"""The rig file: what is wired to what, and how hard it may stimulate."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fesctl.control.limits import CHANNELS, MAX_DUTY_WINDOW_FRAMES, ChannelLimits, Limits
from fesctl.detection.timing import FrameTiming
from fesctl.support.documents import Strict
from fesctl.support.errors import InputError

RIG_VERSION = 1
Positive = Annotated[float, Field(ge=1e-6, le=1e6)]
Milliseconds = Annotated[float, Field(ge=0, le=10_000)]


class TimingSettings(Strict):
    """A value left out is the model's. A value that differs from the model's is refused."""

    rate_hz: Positive | None = None
    frame_rate_hz: Positive | None = None
    blanking_ms: Milliseconds | None = None
    lead_ms: Milliseconds | None = None


class ChannelSettings(Strict):
    threshold_ua: Annotated[float, Field(ge=0, le=1e6)]
    maximum_ua: Annotated[float, Field(ge=0, le=1e6)]
    ceiling_ua: Annotated[float, Field(ge=0, le=1e6)]
    contact_area_mm2: Positive
    ramp_up_ms: Milliseconds = 50.0
    ramp_down_ms: Milliseconds = 50.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.threshold_ua <= self.maximum_ua <= self.ceiling_ua:
            raise ValueError(
                f"threshold_ua ({self.threshold_ua:g}) must be at most maximum_ua ({self.maximum_ua:g}), "
                f"and that at most ceiling_ua ({self.ceiling_ua:g})"
            )
        return self


class LimitSettings(Strict):
    max_charge_nc: Positive = 250.0
    max_density_uc_per_cm2: Positive = 30.0
    max_shannon_k: Annotated[float, Field(ge=-6, le=1.85)] = 1.5
    max_step_ua: Positive = 200.0
    max_burst_s: Annotated[float, Field(gt=0, le=60)] = 2.0
    max_duty: Annotated[float, Field(gt=0, le=1)] = 0.9
    duty_window_s: Positive = 20.0
    max_run_s: Positive = 3600.0


class DetectorSettings(Strict):
    anticipate_ms: Annotated[float, Field(ge=0, le=200)] = 0.0


class StimulatorSettings(Strict):
    device: Literal["board", "stimjim", "pulsepal"] = "board"
    port: str | None = None
    baud: Annotated[int, Field(ge=1200, le=12_000_000)] | None = None
    dtr: bool | None = None
    phase_width_us: Annotated[float, Field(ge=20, le=2000)] = 250.0
    isolator_gain_ua_per_v: Positive | None = None  # Pulse Pal only
    blanking_v: Annotated[float, Field(ge=-10, le=10)] = 3.3  # Pulse Pal only


class RecorderSettings(Strict):
    device: Literal["board", "lsl"] = "board"
    port: str | None = None  # a board that only records
    stream: str | None = None  # LSL only
    channels: list[str] | None = None  # this and the rest: only where the recorder is not the stimulator
    blanking_channel: str | None = None
    blanking_threshold: float | None = None
    full_scale: Positive | None = None


class ActivitySettings(Strict):
    model: str  # relative to the rig file
    allow: Annotated[list[str], Field(min_length=1)]


class Rig(Strict):
    version: int = RIG_VERSION
    peroneal: ChannelSettings
    tibial: ChannelSettings
    timing: TimingSettings = Field(default_factory=TimingSettings)
    limits: LimitSettings = Field(default_factory=LimitSettings)
    detector: DetectorSettings = Field(default_factory=DetectorSettings)
    stimulator: StimulatorSettings = Field(default_factory=StimulatorSettings)
    recorder: RecorderSettings = Field(default_factory=RecorderSettings)
    activity: ActivitySettings | None = None

    @property
    def channels(self) -> tuple[ChannelSettings, ChannelSettings]:
        return self.peroneal, self.tibial

    def frame_timing(self, rate_hz: float) -> FrameTiming:
        """The timing of a run with no model: the rig's values, or else the paper's."""
        return FrameTiming(**{**self.timing.model_dump(exclude_none=True), "rate_hz": rate_hz})

    def safety_limits(self, frame_rate_hz: float) -> Limits:
        def frames(seconds: float) -> int:
            return math.floor(round(seconds * frame_rate_hz, 6))

        limits = self.limits
        window_frames = frames(limits.duty_window_s)
        if not 1 <= window_frames <= MAX_DUTY_WINDOW_FRAMES:
            raise InputError(f"limits.duty_window_s: must span 1 to {MAX_DUTY_WINDOW_FRAMES} frames.")
        peroneal, tibial = (
            ChannelLimits(c.threshold_ua, c.ceiling_ua, c.contact_area_mm2, limits.max_step_ua) for c in self.channels
        )
        return Limits(
            channels=(peroneal, tibial),
            phase_width_us=self.stimulator.phase_width_us,
            max_charge_nc=limits.max_charge_nc,
            max_density_uc_per_cm2=limits.max_density_uc_per_cm2,
            max_shannon_k=limits.max_shannon_k,
            max_burst_frames=frames(limits.max_burst_s),
            max_duty_frames=math.floor(round(limits.max_duty * window_frames, 6)),
            duty_window_frames=window_frames,
            max_run_frames=frames(limits.max_run_s),
        )


def example_rig(**sections: object) -> Rig:
    """Amplitudes for simulation only. They suit no real animal, so no live command falls back on them."""
    levels_ua = {"peroneal": (80.0, 320.0), "tibial": (100.0, 380.0)}
    channels = {
        name: ChannelSettings(
            threshold_ua=levels_ua[name][0], maximum_ua=levels_ua[name][1], ceiling_ua=500.0, contact_area_mm2=0.5
        )
        for name in CHANNELS
    }
    return Rig.model_validate({**channels, **sections})
