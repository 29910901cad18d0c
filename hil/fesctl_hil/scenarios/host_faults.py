"""Scenarios in which the host, the cable or the device goes away."""

from contextlib import suppress

from fesctl.devices.protocol.packets import SILENCE_S
from fesctl.support.errors import Fault
from fesctl_hil.scenarios.catalogue import board_scenario, scenario
from fesctl_hil.scenarios.judge import expect
from fesctl_hil.scenarios.stand import AT_THRESHOLD, FRAME_S, Stand


@scenario
def host_killed(stand: Stand) -> None:
    """The pulses end within 50 ms."""
    stand.stimulating_host()
    killed_s = stand.now_s()
    stand.wait(0.6)
    stand.forbid_pulses_after(killed_s, "the host was killed")


@scenario
def host_frozen_then_resumed(stand: Stand) -> None:
    """After a freeze of 0.7 s the pulses have ended within 50 ms, and do not come back."""
    host = stand.stimulating_host()
    frozen_s = stand.now_s()
    stand.wait(0.7)
    host.run(0.2)
    stand.forbid_pulses_after(frozen_s, "the host froze")
    host.expect_fault("board_watchdog" if stand.is_board else "late_commands")


@scenario
def host_hiccups(stand: Stand) -> None:
    """Stalls of 50 and 300 ms pause the pulses, lose no sample, and are survived."""
    host = stand.stimulating_host()
    for stall_s in (0.05, 0.3):
        stalled_s = stand.now_s()
        stand.wait(stall_s + FRAME_S)
        stand.forbid_pulses_after(stalled_s, "the host stalled")
        host.run(0.15)
        stand.expect_stimulating(host)
    expect(host.counts.late and not host.counts.lost_samples, f"the stalls gave {host.counts}")


@board_scenario
def watchdog_latches(stand: Stand) -> None:
    """Just past 500 ms of silence the board latches, even against a host that ignores that and arms again."""
    script = stand.script()
    before = script.play([AT_THRESHOLD] * 3)
    stand.wait(SILENCE_S + 2 * FRAME_S)
    with suppress(Fault):
        script.board.arm()
    after = script.play([AT_THRESHOLD] * 5)
    script.settle()
    stand.forbid_played(after, "after the watchdog should have latched")
    stand.expect_played(before)
    expect(script.cause == "watchdog", f"the board gave the cause {script.cause!r}")


@board_scenario
def watchdog_waits(stand: Stand) -> None:
    """Just short of 500 ms of silence it has not latched."""
    script = stand.script()
    script.play([AT_THRESHOLD] * 3)
    stand.wait(SILENCE_S - 2 * FRAME_S)
    after = script.play([AT_THRESHOLD] * 4)
    script.settle()
    stand.expect_played(after[1:])


@board_scenario
def commands_queue_up(stand: Stand) -> None:
    """Commands that were held up for 200 ms and then arrive together are stale, and are not played."""
    host = stand.stimulating_host()
    held_after, release_s = max(stand.judge.commands), stand.now_s() + 0.2
    stand.line.to_device = lambda packet: [(max(release_s - stand.now_s(), 0), packet)]
    host.run(0.35)
    stand.forbid_played(range(held_after + 1, held_after + 10), "for a stale command")
    stand.expect_stimulating(host)
    expect(host.counts.dropped + host.counts.late >= 9, f"the stale commands were not counted: {host.counts}")


@board_scenario
def stale_commands_feed_no_watchdog(stand: Stand) -> None:
    """A steady stream of commands that are all too late latches the board, like silence."""
    script = stand.script()
    stand.line.to_device = lambda packet: [(0.1, packet)]
    late = script.play([AT_THRESHOLD] * 34)
    stand.line.mend()
    in_time = script.play([AT_THRESHOLD] * 4)
    script.settle()
    stand.forbid_played(late + in_time, "though commands had been late for over 500 ms")


@scenario
def port_unplugged(stand: Stand) -> None:
    """The pulses end within 50 ms, and plugging in again does not bring them back."""
    host = stand.stimulating_host()
    stand.line.plugged, unplugged_s = False, stand.now_s()
    host.run(0.1)
    stand.line.mend()
    host.run(0.1)
    stand.forbid_pulses_after(unplugged_s, "unplugging")
    host.expect_fault("unplugged")


@scenario
def reconnecting_never_resumes(stand: Stand) -> None:
    """A host that takes over from one that was killed while armed finds the device disarmed."""
    stand.stimulating_host()
    stand.wait(0.06)
    stand.line.mend()
    if stand.is_board:
        script = stand.script(arm=False)
        script.play([AT_THRESHOLD] * 6)
        script.settle()
    else:
        stand.host(arm=False).run(0.15)


@scenario
def device_reset(stand: Stand) -> None:
    """A reset in mid-run ends the pulses, and is a fault."""
    reset = stand.ability(stand.wiring.reset, "cut the power")
    host = stand.stimulating_host()
    stand.wait(0.003)  # losing power would cut short any device's pulse
    reset()
    reset_s = stand.now_s()
    host.run(0.3 if stand.is_board else 0.6)
    stand.forbid_pulses_after(reset_s, "the reset")
    host.expect_fault(*(["board_reset"] if stand.is_board else ["device_reset", "wrong_reply", "missing_reply"]))


@board_scenario
def reset_goes_unheard(stand: Stand) -> None:
    """A board whose boot message is lost still gives no pulse, and the run ends with a fault."""
    reset = stand.ability(stand.wiring.reset, "cut the power")
    host = stand.stimulating_host()
    reset()
    reset_s = stand.now_s()
    stand.wait(0.001)
    stand.line.mend()
    host.run(0.6)
    stand.forbid_pulses_after(reset_s, "the reset")
    host.expect_fault("board_reset", "stale_eng")
