"""The loops of `loops.py`, loaded without Numba.

Importing Numba and reading its own cache would cost every process half a second and 100 MB. So it runs in a child
process, and only when our cache is empty.
"""

import ctypes
import re
import subprocess
import sys
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path

from fedglm_site.compute.compiled.machine_code import addresses

#: Rows that the loops take at once.
BLOCK = 256
LOOPS = ("times", "transposed", "spreads", "quadratic", "gram", "product")
#: It marks the object code in what the child prints.
OBJECT_TAG = "fedglm-object"
Loops = Mapping[str, Callable[..., None]]
_LOOP = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 3, *[ctypes.c_void_p] * 7)
_COMPILE_SECONDS = 300


def _compile() -> bytes:
    command = [sys.executable, "-P", "-m", "fedglm_site.compute.compiled.loops"]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=True, timeout=_COMPILE_SECONDS)
    # Whatever Python runs as it starts or ends may print too.
    found = re.search(rf"{OBJECT_TAG}<([0-9a-f]+)>".encode(), done.stdout)
    if found is None:
        raise RuntimeError("the compiler's output holds no code")
    return bytes.fromhex(found[1].decode())


@cache
def compiled_loops() -> Loops | None:
    source = b"".join(Path(__file__).with_name(name).read_bytes() for name in ("loops.py", "kernel.py"))
    found = addresses(source, _compile, [f"fedglm_{name}" for name in LOOPS])
    return dict(zip(LOOPS, map(_LOOP, found), strict=True)) if found else None
