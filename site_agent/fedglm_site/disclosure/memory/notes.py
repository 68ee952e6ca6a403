"""The last site's note on a round of the memory: the next stage, and some arrays.

NumPy's own format will not do. It is read with `ast`, which in Python 3.11 can fail when two threads use it at once.
"""

import json
from collections.abc import Mapping
from math import prod

import numpy as np

from fedglm_common.arrays import Floats

#: The coordinator carries a note, and its length is not to tell the stage.
_STAGE_CHARACTERS = 8


def packed(stage: str, arrays: Mapping[str, Floats]) -> bytes:
    head = json.dumps([stage.ljust(_STAGE_CHARACTERS), {name: each.shape for name, each in arrays.items()}])
    return b"".join([head.encode(), b"\n", *(each.astype("<f8").tobytes() for each in arrays.values())])


def unpacked(note: bytes) -> tuple[str, dict[str, Floats]]:
    start = note.index(b"\n") + 1
    stage, shapes = json.loads(note[:start])
    arrays = {}
    for name, shape in shapes.items():
        arrays[name] = np.frombuffer(note, "<f8", prod(shape), start).astype(np.float64).reshape(shape)
        start += arrays[name].nbytes
    return stage.strip(), arrays
