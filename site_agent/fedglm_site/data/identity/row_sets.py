"""Sets of rows, each known by its id in the roster, counted from 1."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fedglm_common.arrays import Ints
from fedglm_common.keystream import keystream

_CHUNK_BYTES = 2**15


@dataclass(frozen=True)
class RowSet:
    #: As the ledger stores it: a bit for each row, the first row highest, up to the last byte that is not zero.
    bitmap: bytes = b""

    @classmethod
    def of(cls, numbers: Ints | Sequence[int]) -> "RowSet":
        builder = RowSetBuilder()
        builder.add(np.asarray(numbers, dtype=np.intp))
        return builder.built()

    @classmethod
    def up_to(cls, last: int) -> "RowSet":
        whole, rest = divmod(last, 8)
        return cls(b"\xff" * whole + (bytes([0xFF00 >> rest & 0xFF]) if rest else b""))

    @classmethod
    def _from(cls, bits: int) -> "RowSet":
        return cls(bits.to_bytes(-(-bits.bit_length() // 8), "little"))

    @property
    def _bits(self) -> int:
        return int.from_bytes(self.bitmap, "little")

    def __len__(self) -> int:
        return self._bits.bit_count()

    def __xor__(self, other: "RowSet") -> "RowSet":
        return self._from(self._bits ^ other._bits)

    def __or__(self, other: "RowSet") -> "RowSet":
        shorter, longer = sorted((self.bitmap, other.bitmap), key=len)
        bits = np.frombuffer(longer, dtype=np.uint8).copy()
        bits[: len(shorter)] |= np.frombuffer(shorter, dtype=np.uint8)
        return RowSet(bits.tobytes())

    def __and__(self, other: "RowSet") -> "RowSet":
        return self._from(self._bits & other._bits)

    def __sub__(self, other: "RowSet") -> "RowSet":
        return self._from(self._bits & ~other._bits)

    def numbers(self) -> Ints:
        content = np.frombuffer(self.bitmap, dtype=np.uint8)
        used = np.flatnonzero(content)
        places, bits = np.nonzero(np.unpackbits(content[used, None], axis=1))
        return np.asarray(8 * used[places] + bits + 1)

    def in_chunks(self) -> Iterator[Ints]:
        """Its numbers, in bounded memory."""
        for start in range(0, len(self.bitmap), _CHUNK_BYTES):
            yield 8 * start + RowSet(self.bitmap[start : start + _CHUNK_BYTES]).numbers()

    def drawn(self, count: int, key: bytes) -> "RowSet":
        """So many of its rows, which it must have. The same key draws the same ones."""
        numbers = self.numbers()
        stream = keystream(key)
        chosen: set[int] = set()
        while len(chosen) < count:
            chosen.add(int(numbers[int.from_bytes(stream(16)) % len(numbers)]))
        return self.of(list(chosen))


class RowSetBuilder:
    def __init__(self) -> None:
        self._bitmap = bytearray()

    def add(self, numbers: Ints) -> None:
        if not len(numbers):
            return
        start = (int(numbers.min()) - 1) // 8
        present = np.zeros(numbers.max() - 8 * start, dtype=np.bool_)
        present[numbers - (1 + 8 * start)] = True
        bits = np.packbits(present)
        stop = start + len(bits)
        self._bitmap += bytes(max(stop - len(self._bitmap), 0))
        bits |= np.frombuffer(self._bitmap[start:stop], dtype=np.uint8)
        self._bitmap[start:stop] = bits.tobytes()

    def built(self) -> RowSet:
        return RowSet(bytes(self._bitmap))
