"""One channel's amplitude, moving a step a frame toward its target."""

from fesctl.control.rig import ChannelSettings


def ramp_step_ua(channel: ChannelSettings, ramp_ms: float, frame_rate_hz: float) -> float:
    """The change in one frame that crosses from threshold to maximum in `ramp_ms`."""
    return (channel.maximum_ua - channel.threshold_ua) / max(ramp_ms * frame_rate_hz / 1000, 1.0)


class Ramp:
    def __init__(self, channel: ChannelSettings, frame_rate_hz: float) -> None:
        self._threshold_ua = channel.threshold_ua
        self._up_ua = ramp_step_ua(channel, channel.ramp_up_ms, frame_rate_hz)
        # With no range above threshold there is no slope to follow, so the way to zero is one step.
        self._down_ua = ramp_step_ua(channel, channel.ramp_down_ms, frame_rate_hz) or channel.threshold_ua
        self.amplitude_ua = 0.0

    def toward(self, target_ua: float) -> float:
        """Starts from the present amplitude, so a reversal in mid-ramp makes no jump."""
        amplitude_ua = self.amplitude_ua
        if amplitude_ua < target_ua:
            # Below threshold nothing moves, so no time is spent there.
            amplitude_ua = self._threshold_ua if amplitude_ua < self._threshold_ua else amplitude_ua + self._up_ua
            if amplitude_ua > target_ua - 1e-9:
                amplitude_ua = target_ua
        elif amplitude_ua > target_ua:
            amplitude_ua -= self._down_ua
            if amplitude_ua < target_ua + 1e-9:
                amplitude_ua = target_ua
        self.amplitude_ua = amplitude_ua
        return amplitude_ua
