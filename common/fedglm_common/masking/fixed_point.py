"""A summary as one long integer, so that adding the integers merges the summaries exactly.

From the low end it holds the flags, the counts, the sums and the upper half of R'R, each in words with
room for the total of every site. A sum's word spans the whole range of a double, so it can neither
overflow nor lose a bit. R'R is much larger, so its words are narrow unless the round says otherwise; a
value that does not fit raises a flag, and the round is repeated with wide words. Nothing is clipped.

A scoring round first tries short words for both. Its total is taken only if each entry has more bits than a double.
"""

import secrets
from dataclasses import replace
from itertools import accumulate, pairwise
from math import prod

import numpy as np

from fedglm_common import limits
from fedglm_common.errors import DataError, RefusedError
from fedglm_common.halves import half_size
from fedglm_common.masking import words
from fedglm_common.masking.gram import gram_terms, triangle_from
from fedglm_common.ring.summary import BOUNDARY, INVALID, ROUNDED, Layout, Summary
from fedglm_common.ring.triangle import column_exponents

#: Sums whose names start with this are whole numbers from zero up, and take small words.
COUNT = "count."

_COUNT_BYTES = 8
_SUM_BYTES = 268
_SUM_FRACTION = 1074
_NARROW_BYTES = 48
_WIDEST_BYTES = 640
#: Short words hold a sum from 1e-24 to 1e29, and a diagonal entry of R'R from 2e-10 to 1e13.
_SHORT_SUM_BYTES = 32
_SHORT_SUM_FRACTION = 144
_SHORT_BYTES = 20
_SHORT_FRACTION = 96
#: The header: three flags, overflow, and words that every site leaves zero. Those show that the masks cancelled.
_HEADER_WORDS = 6


class Codec:
    def __init__(self, layout: Layout, *, wide: bool, short: bool = False) -> None:
        self._layout = layout
        self._short = short
        self._sum_bytes = _SHORT_SUM_BYTES if short else _SUM_BYTES
        self._sum_fraction = _SHORT_SUM_FRACTION if short else _SUM_FRACTION
        self._names = sorted(layout.sums)
        self._entries = half_size(layout.width)
        rest = sum(prod(layout.sums[name]) * self._word(name) for name in self._names)
        rest += _HEADER_WORDS * _COUNT_BYTES
        room = (limits.MESSAGE_BYTES - 2**16 - rest) // max(self._entries, 1) // 16 * 16
        if room < _NARROW_BYTES:
            raise DataError("The model is too large for the masked ring's messages. Remove some terms.")
        self._gram_bytes = min(room, _WIDEST_BYTES) if wide else _NARROW_BYTES
        self._fraction = 4 * self._gram_bytes + 32
        if short:
            self._gram_bytes = _SHORT_BYTES
            self._fraction = _SHORT_FRACTION
        self._own = rest + self._entries * self._gram_bytes
        self._parts = [Codec(part, wide=wide, short=short) for part in layout.parts]
        self.size: int = self._own + sum(part.size for part in self._parts)

    def _word(self, name: str) -> int:
        return _COUNT_BYTES if name.startswith(COUNT) else self._sum_bytes

    def encode(self, summary: Summary) -> int:
        pairs = zip([self, *self._parts], [summary, *summary.parts], strict=True)
        return int.from_bytes(b"".join(codec._encode(each) for codec, each in pairs), "little")

    def decode(self, total: bytes, sites: int) -> Summary | None:
        """The merged summary, or None if the words were too narrow for it."""
        codecs = [self, *self._parts]
        spans = pairwise(accumulate((codec._own for codec in codecs), initial=0))
        found = [codec._decode(total[start:stop], sites) for codec, (start, stop) in zip(codecs, spans, strict=True)]
        whole = [each for each in found if each]
        return replace(whole[0], parts=tuple(whole[1:])) if len(whole) == len(found) else None

    def _encode(self, summary: Summary) -> bytes:
        # No entry of R'R exceeds the width times the square of R's largest.
        bits = 2 * column_exponents(summary.triangle).max(initial=0) + self._layout.width.bit_length() + self._fraction
        overflow = bits >= 8 * self._gram_bytes - words.HEADROOM - 1
        if self._short:
            largest = max((np.abs(values).max(initial=0) for values in summary.sums.values()), default=0)
            overflow |= largest >= 2.0 ** (8 * self._sum_bytes - words.HEADROOM - 1 - self._sum_fraction)
        flags = [INVALID in summary.flags, BOUNDARY in summary.flags, ROUNDED in summary.flags, overflow, 0, 0]
        parts = [np.array(flags, dtype="<u8").tobytes()]
        if overflow or INVALID in summary.flags:
            # Zeros here would show the last site the total of the other sites. Noise shows it nothing.
            return parts[0] + secrets.token_bytes(self._own - len(parts[0]))
        for name in self._names:
            values = np.ravel(summary.sums[name])
            if name.startswith(COUNT):
                parts.append(values.astype("<u8").tobytes())
            else:
                # No value but zero may become zero, so that a total which is too small is seen to be.
                whole, exponents = words.split(np.sign(values) * np.maximum(np.abs(values), 2.0**-self._sum_fraction))
                parts.append(words.pack([(whole, exponents + self._sum_fraction)], len(values), self._sum_bytes))
        gram = gram_terms(summary.triangle, self._fraction, rounded=ROUNDED in summary.flags)
        return b"".join([*parts, words.pack(gram, self._entries, self._gram_bytes)])

    def _decode(self, total: bytes, sites: int) -> Summary | None:
        place = _HEADER_WORDS * _COUNT_BYTES
        invalid, boundary, rounded, overflow, *zeros = np.frombuffer(total[:place], dtype="<u8").tolist()
        if any(zeros):
            raise RefusedError("The masks do not cancel: the sites were told different things. Nothing was released.")
        if invalid or overflow:
            return self._layout.zero(INVALID) if invalid else None
        sums = {}
        try:
            for name in self._names:
                shape = self._layout.sums[name]
                start = place
                place += prod(shape) * self._word(name)
                if name.startswith(COUNT):
                    values = np.frombuffer(total[start:place], dtype="<u8").astype(np.float64)
                else:
                    exact = words.integers(total[start:place], self._sum_bytes, sites)
                    if self._short and any(0 < word.bit_length() < words.FULL_BITS for word in exact):
                        return None
                    values = np.array([word / (1 << self._sum_fraction) for word in exact])
                sums[name] = values.reshape(shape)
            with np.errstate(over="ignore"):
                triangle = triangle_from(total[place:], self._gram_bytes, sites, self._fraction, rounded=bool(rounded))
        except OverflowError:  # the exact total is beyond a double, or is no matrix of cross-products
            return self._layout.zero(INVALID)
        if triangle is None:
            return None
        flags = frozenset(flag for flag, raised in ((BOUNDARY, boundary), (ROUNDED, rounded)) if raised)
        return Summary(triangle, sums, flags).checked()
