"""Many signed integers of one size, laid end to end so that adding two such strings adds them all.

Each word is raised by a bias, so that it is positive and never borrows from its neighbour.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fedglm_common.arrays import Floats

Longs: TypeAlias = NDArray[np.int64]
#: Python integers, of any size.
Integers: TypeAlias = NDArray[Any]
#: Spare bits of a word: one for the sign, and the rest for the total of up to 2^10 sites.
HEADROOM = 12
#: A total of so many bits has a double's 53, after each site has rounded its part.
FULL_BITS = 64
_LIMB = 32
_LOW = (1 << _LIMB) - 1


def split(values: Floats) -> tuple[Longs, Longs]:
    """Whole numbers and exponents, such that each value is whole × 2^exponent."""
    fractions, exponents = np.frexp(values)
    return np.ldexp(fractions, 53).astype(np.int64), exponents.astype(np.int64) - 53


def pack(terms: Iterable[tuple[Longs, Longs]], count: int, size: int) -> bytes:
    """Words of `size` bytes, a multiple of 4, each the sum of its terms whole × 2^shift rounded down. They must fit."""
    limbs = np.zeros((size // 4 + 2, count), dtype=np.int64)
    places = np.arange(count)
    for whole, shift in terms:
        whole = whole >> np.clip(-shift, 0, 63)
        limb, bits = np.divmod(np.where(whole == 0, 0, np.maximum(shift, 0)), _LIMB)
        low = (whole & _LOW) << bits
        high = (whole >> _LIMB) << bits
        limbs[limb, places] += low & _LOW
        limbs[limb + 1, places] += (low >> _LIMB) + high
    limbs[size // 4 - 1] += 1 << (_LIMB - HEADROOM)
    return _carried(limbs)[:-2].T.astype("<u4").tobytes()


def _carried(limbs: Longs) -> Longs:
    for low, high in pairwise(limbs):
        high += low >> _LIMB
        low &= _LOW
    return limbs


def integers(content: bytes, size: int, sites: int) -> Integers:
    """The words of a total over so many sites."""
    bias = sites << (8 * size - HEADROOM)
    words = [int.from_bytes(content[k : k + size], "little") - bias for k in range(0, len(content), size)]
    return np.array(words, dtype=object)


def doubles(content: bytes, size: int, sites: int, shifts: Longs) -> Floats:
    """The same words times 2^shifts, to a double's precision, with no Python integer for each."""
    limbs = np.frombuffer(content, dtype="<u4").reshape(-1, size // 4).T.astype(np.int64, order="C")
    limbs[-1] -= sites << (_LIMB - HEADROOM)
    signs = np.where(limbs[-1] < 0, -1, 1)
    limbs *= signs
    total = np.zeros(len(signs))
    for k, limb in enumerate(_carried(limbs)):
        total += np.ldexp(limb, _LIMB * k + shifts)
    return signs * total
