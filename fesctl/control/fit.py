"""Refuses, before any pulse, a rig that does not suit its own limits, its device or its model."""

import math

from fesctl.control.limits import CHANNELS
from fesctl.control.ramp import ramp_step_ua
from fesctl.control.rig import Rig
from fesctl.detection.detector import Detector
from fesctl.detection.model import Model
from fesctl.support.errors import InputError

_SETTING_OF_RULE = {
    "current": "its ceiling_ua",
    "charge": "limits.max_charge_nc",
    "charge_density": "limits.max_density_uc_per_cm2 over its contact_area_mm2",
    "shannon_k": "limits.max_shannon_k over its contact_area_mm2",
}
_RATE_TOLERANCE = 1e-4  # a rate worked out from printed time stamps is rarely exact


class SignalMismatchError(InputError):
    """The signal is not of the kind that the model was trained on. Whoever knows the model's file adds its name."""


def check_amplitudes(rig: Rig, frame_rate_hz: float | None, step_ua: float = 1e-6) -> None:
    """The gate would refuse these in mid-run. The ramps can be checked only once the frame rate is known."""
    limits = rig.safety_limits(frame_rate_hz or 60.0)
    for index, (name, channel) in enumerate(zip(CHANNELS, rig.channels, strict=True)):
        for rule, max_ua in limits.max_currents_ua(index).items():
            if channel.maximum_ua > max_ua + 1e-9:
                raise InputError(
                    f"{name}.maximum_ua: {channel.maximum_ua:g} uA breaks the rule '{rule}': "
                    f"{_SETTING_OF_RULE[rule]} allows {max_ua:.1f} uA. Lower the maximum."
                )
        if frame_rate_hz is None:
            continue
        rise_ua = math.ceil(round(ramp_step_ua(channel, channel.ramp_up_ms, frame_rate_hz) / step_ua, 6)) * step_ua
        if rise_ua > rig.limits.max_step_ua + 1e-9:
            raise InputError(
                f"{name}.ramp_up_ms: {channel.ramp_up_ms:g} ms rises by {rise_ua:.1f} uA a frame, which breaks the "
                f"rule 'step': limits.max_step_ua is {rig.limits.max_step_ua:g}. Lengthen the ramp."
            )


def check_device(rig: Rig, frame_rate_hz: float, step_ua: float, tick_us: float, max_ua: float) -> None:
    check_amplitudes(rig, frame_rate_hz, step_ua)
    ticks = rig.stimulator.phase_width_us / tick_us
    if abs(ticks - round(ticks)) > 1e-6:
        raise InputError(
            f"stimulator.phase_width_us: {rig.stimulator.phase_width_us:g} us is not a whole number of the device's "
            f"{tick_us:g} us ticks. Use {max(math.floor(ticks), 1) * tick_us:g} or {math.ceil(ticks) * tick_us:g}."
        )
    for name, channel in zip(CHANNELS, rig.channels, strict=True):
        if channel.ceiling_ua > max_ua:
            raise InputError(
                f"{name}.ceiling_ua: {channel.ceiling_ua:g} uA is beyond the {max_ua:g} uA that the "
                f"{rig.stimulator.device} can deliver. Lower it."
            )


def check_blanking(rig: Rig, blanking_ms: float) -> None:
    """A pulse that outlasts the blanking would be read as nerve signal. No blanking at all is taken as deliberate."""
    width_us, phases = rig.stimulator.phase_width_us, 2 * len(CHANNELS)
    if 0 < blanking_ms < phases * width_us / 1000:
        raise InputError(
            f"stimulator.phase_width_us: {phases} phases of {width_us:g} us outlast the {blanking_ms:g} ms of "
            "blanking, so the pulses would fall in the window. Shorten them, or train with longer blanking."
        )


def check_fit(model: Model, rig: Rig, rate_hz: float, n_channels: int, unit: str = "") -> None:
    """The model against the rig, and against the signal that it is about to be given."""
    if not math.isclose(rate_hz, model.timing.rate_hz, rel_tol=_RATE_TOLERANCE):
        raise SignalMismatchError(
            f"the signal's sample rate is {rate_hz:g} Hz, and the model was trained at {model.timing.rate_hz:g} Hz. "
            "Train a model on recordings of this rate."
        )
    if n_channels != len(model.channels):
        raise SignalMismatchError(
            f"the signal has {n_channels} channel(s), and the model was trained on {len(model.channels)} "
            f"({'+'.join(model.channels)}). Choose the same channels, or train again."
        )
    if unit and model.unit and unit != model.unit:
        raise SignalMismatchError(
            f"the signal is in {unit}, and the model was trained on {model.unit}. Train on recordings in this unit."
        )
    for name, value in rig.timing.model_dump(exclude_none=True).items():
        trained = getattr(model.timing, name)
        if not math.isclose(value, trained, rel_tol=_RATE_TOLERANCE):
            raise InputError(
                f"the rig's timing.{name} is {value:g}, and the model was trained with {trained:g}. "
                "Change the rig, or train again."
            )
    check_amplitudes(rig, model.timing.frame_rate_hz)


def fit_detector(model: Model, rig: Rig, model_name: object, rig_name: object) -> Detector:
    """The model as the rig will run it, refused before any port is opened if the two disagree."""
    try:
        check_amplitudes(rig, model.timing.frame_rate_hz)
    except InputError as error:
        raise InputError(f"{rig_name}: {error}") from error
    try:
        check_fit(model, rig, model.timing.rate_hz, len(model.channels))
        return Detector(model, anticipate_ms=rig.detector.anticipate_ms)
    except InputError as error:
        raise InputError(f"{model_name} does not fit {rig_name}: {error}") from error
