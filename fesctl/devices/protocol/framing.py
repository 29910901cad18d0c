"""Packets on a byte stream: 0x00, COBS(body, CRC-32 of the body), 0x00."""

from binascii import crc32

from cobs import cobs

MAX_ENCODED_BYTES = 4096  # the board's longest packet is about half of this
_CRC_RESIDUE = 0x2144DF1C  # the CRC of any bytes followed by their own CRC
CRC_BYTES = 4


def frame(body: bytes) -> bytes:
    """The leading zero ends whatever noise came before."""
    return b"\0%b\0" % cobs.encode(body + crc32(body).to_bytes(CRC_BYTES, "little"))


class Deframer:
    """Takes bytes split anywhere. Damage costs the packets that it touches, and no others."""

    def __init__(self) -> None:
        self.damaged = 0
        self._partial = b""

    def feed(self, data: bytes) -> list[bytes]:
        """The intact packets that these bytes complete, each still ending in its CRC."""
        pieces = (self._partial + data).split(b"\0")
        self._partial = pieces.pop()[: MAX_ENCODED_BYTES + 1]
        packets = []
        for piece in pieces:
            if not piece:
                continue
            try:
                packet = cobs.decode(piece) if len(piece) <= MAX_ENCODED_BYTES else b""
            except cobs.DecodeError:
                packet = b""
            if crc32(packet) == _CRC_RESIDUE:
                packets.append(packet)
            else:
                self.damaged += 1
        return packets
