"""In place of `compiled/kernel.py`: the same loops, run by Numba in this process and kept in its own cache."""

import ctypes
from collections.abc import Callable, Mapping
from functools import cache

BLOCK = 256
LOOPS = ("times", "transposed", "spreads", "quadratic", "gram", "product")
#: `loops.py` imports it, for a child process that this design does not start.
OBJECT_TAG = ""
Loops = Mapping[str, Callable[..., None]]
_LOOP = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 3, *[ctypes.c_void_p] * 7)
#: What keeps the machine code alive.
_compiled = {}


@cache
def compiled_loops() -> Loops:
    from numba import cfunc

    from fedglm_site.compute.compiled import loops

    compiler = cfunc(loops._SIGNATURE, error_model="numpy", fastmath={"reassoc", "contract"}, cache=True)
    for name in LOOPS:
        _compiled.setdefault(name, compiler(getattr(loops, name)))
    return {name: _LOOP(each.address) for name, each in _compiled.items()}
