import zlib
from contextlib import suppress

import pytest
from cobs import cobs
from hypothesis import example, given
from hypothesis import strategies as st

from fesctl_ext.wire import MAX_ENCODED_BYTES, Deframer, frame

bodies = st.one_of(st.binary(min_size=1, max_size=40), st.integers(245, 520).map(lambda n: b"\x01" * n))


def library_frame(body):
    return b"\0" + cobs.encode(body + zlib.crc32(body).to_bytes(4, "little")) + b"\0"


def library_bodies(stream):
    found = []
    for piece in stream.split(b"\0")[:-1]:
        with suppress(cobs.DecodeError):
            packet = cobs.decode(piece)
            if len(packet) > 4 and zlib.crc32(packet[:-4]).to_bytes(4, "little") == packet[-4:]:
                found.append(packet[:-4])
    return found


@given(bodies)
@example(bytes(range(256)))
@example(b"\x01" * 250)  # with its CRC, exactly one full block
def test_each_side_reads_what_the_library_writes(body):
    assert library_bodies(frame(body)) == [body]
    assert Deframer().feed(library_frame(body)) == [body]


@given(st.lists(st.one_of(bodies.map(frame), st.binary(max_size=30)), max_size=8), st.integers(1, 300))
def test_noise_and_splits_give_what_the_library_finds(parts, size):
    stream, deframer = b"".join(parts), Deframer()
    found = [body for at in range(0, len(stream), size) for body in deframer.feed(stream[at : at + size])]
    assert found == library_bodies(stream)
    assert deframer.damaged + len(found) == sum(map(bool, stream.split(b"\0")[:-1]))


def test_no_flipped_bit_gets_through():
    packet = frame(bytes(range(30)))
    for bit in range(8 * len(packet)):
        damaged = (int.from_bytes(packet, "little") ^ 1 << bit).to_bytes(len(packet), "little")
        assert Deframer().feed(damaged + frame(b"next")) == [b"next"]


@pytest.mark.parametrize("size", [MAX_ENCODED_BYTES - 1, MAX_ENCODED_BYTES, MAX_ENCODED_BYTES + 1, 1_000_000])
@pytest.mark.parametrize("filler", [b"\x01", b"\xff"])
def test_an_endless_packet_costs_only_itself(size, filler):
    deframer = Deframer()
    assert deframer.feed(filler * size) == []
    assert deframer.feed(frame(b"next")) == [b"next"]
    assert deframer.damaged == 1


def test_every_body_that_is_framed_can_be_read():
    for size in range(MAX_ENCODED_BYTES - 30, MAX_ENCODED_BYTES):
        with suppress(ValueError):
            assert Deframer().feed(frame(b"\x01" * size)) == [b"\x01" * size]
    with pytest.raises(ValueError, match="too long"):
        frame(b"\x01" * MAX_ENCODED_BYTES)
