"""Numbers that stand in for text, where only the equality of two cells matters, as with the names of matched sets."""

import struct
from math import isfinite

from fedglm_common.digest import digest


def stand_in(label: str) -> float:
    """The double that has 64 bits of its digest. Two of a million labels share one with a chance of 3 in 10⁸."""
    bits = bytearray(digest(label)[:8])
    if not isfinite(struct.unpack(">d", bits)[0]):
        bits[0] ^= 0x40
    return float(struct.unpack(">d", bits)[0])
