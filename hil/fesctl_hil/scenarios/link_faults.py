"""Scenarios on a bad line."""

import itertools
import random
from contextlib import suppress

from fesctl.support.errors import Fault, InputError
from fesctl_hil.scenarios.catalogue import board_scenario, scenario
from fesctl_hil.scenarios.hosts import Host
from fesctl_hil.scenarios.judge import expect
from fesctl_hil.scenarios.line import Tamper, cut, flipped, intact, only
from fesctl_hil.scenarios.stand import AT_THRESHOLD, FRAME_S, Stand

_STRONG = (200.0, 250.0)


def _survive(stand: Stand, to_device: Tamper = intact, to_host: Tamper = intact) -> tuple[Host, int]:
    """Returns the host, and the frame of the first command that met the fault."""
    host = stand.stimulating_host()
    frame = max(stand.judge.commands) + 1
    stand.line.to_device, stand.line.to_host = to_device, to_host
    host.run(0.2)
    stand.expect_stimulating(host)
    return host, frame


def _cut_after(n_bytes: int, reached: list[bytes]) -> Tamper:
    def tamper(packet: bytes) -> list[tuple[float, bytes]]:
        room = n_bytes - sum(map(len, reached))
        reached.append(packet)
        return intact(packet[:room]) if room > 0 else []

    return tamper


@scenario
def link_cut_at_every_byte(stand: Stand) -> None:
    """Wherever a command is cut off, it gives no pulse, then or when the next host connects."""
    for n_bytes in itertools.count():
        script, written = stand.script(), list[bytes]()
        whole = script.play([AT_THRESHOLD])
        frame = script.next_frame()
        stand.line.to_device = _cut_after(n_bytes, written)
        with suppress(Fault):
            script.stimulator.command(frame, _STRONG)
        stand.wait(2 * FRAME_S)
        stand.expect_played(whole)
        if n_bytes >= sum(map(len, written)):
            stand.expect_played([frame])
            return
        if stand.is_board:  # a stock device may act on a command that lacks only its end, which the judge allows
            stand.forbid_played([frame], f"for a command that was cut after {n_bytes} bytes")
        stand.line.mend()
        if not stand.is_board:
            stand.wait(0.6)  # until a Pulse Pal has given up waiting for the rest
            with suppress(Fault, InputError):
                stand.host(arm=False).loop.close()
            stand.ability(stand.wiring.reset, "cut the power")()  # as the driver tells the operator to
            stand.wait(1.5)  # while it boots
            stand.line.mend()


@board_scenario
def flipped_bits_in_a_command(stand: Stand) -> None:
    """No command with one bit flipped is played, whichever bit it is."""
    script = stand.script()
    damaged = []
    for byte in itertools.count(0, 3):
        sizes: list[int] = []

        def variants(packet: bytes, first: int = 8 * byte, sizes: list[int] = sizes) -> list[tuple[float, bytes]]:
            sizes.append(len(packet))
            bits = range(first, min(first + 24, 8 * len(packet)))
            return [(0.0, flipped(packet, bit)) for bit in bits]

        stand.line.to_device = only([0], variants)
        damaged_frame, whole_frame = script.play([AT_THRESHOLD] * 2)
        damaged.append(damaged_frame)
        if byte + 3 >= sizes[0]:
            break
    script.settle()
    stand.forbid_played(damaged, "for a damaged command")
    stand.expect_played([whole_frame])


@board_scenario
def flipped_bit_in_the_stream(stand: Stand) -> None:
    """One damaged chunk is counted, its samples are counted as lost, and the run goes on."""
    host, _ = _survive(stand, to_host=only([1], lambda packet: intact(flipped(packet, 4 * len(packet)))))
    expect(host.counts.corrupt and host.counts.lost_samples, f"the damage was not counted: {host.counts}")


@board_scenario
def dropped_commands(stand: Stand) -> None:
    """Two commands lost in mid-ramp give two frames with no pulse, are counted, and are not sent again."""
    host, frame = _survive(stand, to_device=only([0, 1], cut))
    stand.forbid_played([frame, frame + 1], "though its command was lost")
    expect(host.counts.dropped >= 2, f"the loss was not counted: {host.counts}")


@board_scenario
def dropped_frame(stand: Stand) -> None:
    """A whole frame of samples is lost, counted and survived."""
    host, _ = _survive(stand, to_host=only([0, 1, 2], cut))
    expect(host.counts.lost_samples and host.counts.lost_windows, f"the loss was not counted: {host.counts}")


@board_scenario
def repeated_commands(stand: Stand) -> None:
    """Each command arrives three times, the last a frame later, and gives one pulse."""
    host, frame = _survive(stand, to_device=lambda packet: [(0.0, packet), (0.0, packet), (FRAME_S, packet)])
    stand.expect_played(range(frame, frame + 8))
    expect(host.counts.corrupt, "the repeats were not counted")


@board_scenario
def second_command_for_a_frame(stand: Stand) -> None:
    """The first command for a frame stands, and a stronger one after it changes nothing."""
    script = stand.script()
    [frame] = script.play([AT_THRESHOLD])
    stand.line.write(script.board.session.command(frame, *map(int, _STRONG)))
    script.settle()
    stand.expect_played([frame])


@board_scenario
def repeated_frames(stand: Stand) -> None:
    """Chunks that arrive twice are used once."""
    host, frame = _survive(stand, to_host=lambda packet: [(0.0, packet), (0.012, packet)])
    stand.expect_played(range(frame, frame + 8))
    expect(host.counts.corrupt and not host.counts.lost_samples, f"the repeats gave {host.counts}")


@board_scenario
def delayed_command(stand: Stand) -> None:
    """A command that is overtaken by the next two is dropped."""
    host, frame = _survive(stand, to_device=only([0], lambda packet: [(2.5 * FRAME_S, packet)]))
    stand.forbid_played([frame], "for a command that came late")
    expect(host.counts.dropped, "the late command was not counted")


@board_scenario
def delayed_frame(stand: Stand) -> None:
    """A chunk that is overtaken counts as lost, and is not used when it comes."""
    host, _ = _survive(stand, to_host=only([0], lambda packet: [(2.5 * FRAME_S, packet)]))
    expect(host.counts.lost_samples and host.counts.corrupt, f"the delay was not counted: {host.counts}")


@board_scenario
def noise_between_packets(stand: Stand) -> None:
    """Random bytes between the packets, both ways, cost no sample and no pulse."""
    noise = random.Random(0)

    def noisy(packet: bytes) -> list[tuple[float, bytes]]:
        return intact(noise.randbytes(noise.randrange(100)) + packet)

    host, frame = _survive(stand, noisy, noisy)
    stand.expect_played(range(frame, frame + 8))
    expect(host.counts.corrupt and not host.counts.lost_samples, f"the noise gave {host.counts}")


@scenario
def noise_drowns_the_replies(stand: Stand) -> None:
    """With nothing but noise from the device, the pulses end and the run faults."""
    host, noise = stand.stimulating_host(), random.Random(0)
    stand.line.to_host, drowned_s = lambda packet: intact(noise.randbytes(len(packet))), stand.now_s()
    host.run(0.65)
    stand.forbid_pulses_after(drowned_s, "the noise began")
    host.expect_fault("stale_eng", "missing_reply", "wrong_reply")


@scenario
def replies_cut(stand: Stand) -> None:
    """When the device can no longer be heard, the pulses end and the run faults."""
    host = stand.stimulating_host()
    stand.line.to_host, cut_s = cut, stand.now_s()
    host.run(0.65)
    stand.forbid_pulses_after(cut_s, "the cut")
    host.expect_fault("stale_eng", "missing_reply")


@scenario
def commands_cut(stand: Stand) -> None:
    """When the device can no longer hear, the pulses end, the run faults, and mending the line changes nothing."""
    host = stand.stimulating_host()
    stand.line.to_device, cut_s = cut, stand.now_s()
    host.run(0.6)
    stand.line.mend()
    host.run(0.1)
    stand.forbid_pulses_after(cut_s, "the cut")
    host.expect_fault("board_watchdog", "late_commands", "missing_reply")


@board_scenario
def many_frames_lost(stand: Stand) -> None:
    """With every third chunk lost, the run faults and the pulses end."""
    host = stand.stimulating_host()
    stand.line.to_host, began_s = only(range(0, 1000, 3), cut), stand.now_s()
    host.run(0.7)
    stand.forbid_pulses_after(began_s, "the losses began", grace_s=0.6)
    host.expect_fault("lost_frames")
