"""64-bit keys for the content of rows. They never leave the site.

A row's key is the sum of a key for each of its cells, so it does not depend on the order of the columns, and can be
extended to more of them. A cell's key follows its value, and not the way that one export spells or stores it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fedglm_common.arrays import Floats, Keys, Mask
from fedglm_common.digest import digest
from fedglm_site.data.cells.column import Cells
from fedglm_site.data.cells.numerals import as_number
from fedglm_site.data.cells.stand_ins import stand_in

#: The key of a missing cell's value.
NO_VALUE = np.uint64(0x7FF8000000000000)


def mixed(values: Keys) -> Keys:
    """SplitMix64's finaliser. It is one to one, and spreads a change of any bit over them all. It is no cipher."""
    values = values ^ (values >> np.uint64(30))
    values *= np.uint64(0xBF58476D1CE4E5B9)
    values ^= values >> np.uint64(27)
    values *= np.uint64(0x94D049BB133111EB)
    values ^= values >> np.uint64(31)
    return values


def key_of(*subject: object) -> np.uint64:
    return np.uint64(int.from_bytes(digest(*subject)[:8]))


def _number_keys(numbers: Floats) -> Keys:
    keys = (numbers + 0.0).view(np.uint64)  # −0 becomes 0
    keys[np.isnan(numbers)] = NO_VALUE
    return keys


class CellKeys:
    """Of the batches of one scan."""

    def __init__(self, cells: Mapping[str, Cells]) -> None:
        self._cells = cells
        #: By column, for each code so far.
        self._of_codes: dict[str, list[np.uint64]] = {name: [NO_VALUE] for name in cells}

    def _values(self, name: str, array: NDArray[Any]) -> Keys:
        if array.dtype == np.float64:
            return _number_keys(array)
        known = self._of_codes[name]
        for label in self._cells[name].labels[len(known) :]:
            number = as_number(label)
            known.append(_number_keys(np.array([stand_in(label) if number is None else number]))[0])
        return np.array(known, dtype=np.uint64).take(array)

    def of(self, name: str, column: str, array: NDArray[Any]) -> tuple[Keys, Mask]:
        """The cells' keys, and which are missing. `name` is as it was asked for, and `column` is its lasting name."""
        values = self._values(name, array)
        missing = values == NO_VALUE
        values += key_of(column)
        return mixed(values), missing
