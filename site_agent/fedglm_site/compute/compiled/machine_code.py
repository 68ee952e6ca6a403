"""Machine code: made once for each machine, cached outside the installation, and called without the GIL."""

import logging
import os
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from subprocess import SubprocessError
from typing import Any

from fedglm_common.digest import sha256
from fedglm_common.errors import OptionError
from fedglm_common.files import replace_file, user_folder
from fedglm_common.system import only_we_can_write

log = logging.getLogger("fedglm.site")
_LOCK = threading.Lock()
#: By key: the engine that owns the code, or None if it could not be had.
_engines: dict[str, Any] = {}


@cache
def host() -> tuple[Any, str, str]:
    """llvmlite, this processor's name, and its features."""
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.check_jit_execution()
    return llvm, llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _target_machine() -> Any:
    llvm, cpu, features = host()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu, features, opt=3, codemodel="jitdefault", jit=True)


def assemble(module: Any) -> bytes:
    """Optimise an LLVM module for this processor, and return its object code."""
    llvm = host()[0]
    machine = _target_machine()
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    passes.getModulePassManager().run(module, passes)
    if needed := [each.name for each in module.functions if each.is_declaration and not each.name.startswith("llvm.")]:
        raise RuntimeError(f"the code needs {needed[0]}")  # the loader would end the process over it
    return bytes(machine.emit_object(module))


def _cache_file(source: bytes) -> Path | None:
    llvm, *processor = host()
    key = sha256(repr([source, llvm.llvm_version_info, llvm.get_process_triple(), processor]).encode())
    folder = os.environ.get("FEDGLM_CACHE") or user_folder("XDG_CACHE_HOME", "~/.cache")
    return Path(folder, f"{key.hex()[:32]}.o") if folder else None


def _cached(path: Path) -> bytes | None:
    """The file is executed, so it counts only if it is whole and no other user could have written it."""
    with suppress(OSError), path.open("rb") as file:
        status = os.fstat(file.fileno())
        check = file.read(32)
        code = file.read()
        if only_we_can_write(status) and sha256(code) == check:
            return code
    return None


def _engine(source: bytes, build: Callable[[], bytes]) -> Any:
    path = _cache_file(source)
    llvm = host()[0]
    if not (code := path and _cached(path)):
        code = build()
        with suppress(OptionError):  # without a cache, each process compiles
            if path:
                replace_file(path, sha256(code) + code, secret=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def addresses(source: bytes, build: Callable[[], bytes], names: Sequence[str]) -> list[int] | None:
    """Where the functions are that `build` makes from `source`.

    None where code cannot be compiled or run, as under a ban on executable memory. NumPy then does the work.
    """
    with _LOCK:
        if (key := sha256(source).hex()) not in _engines:
            try:
                _engines[key] = _engine(source, build)
            except (ImportError, OSError, RuntimeError, SubprocessError) as error:
                log.warning("fedglm cannot use compiled code here, so large fits are slower: %s", error)
                _engines[key] = None
        found = [_engines[key].get_function_address(name) for name in names] if _engines[key] else []
        return found if found and all(found) else None  # a function that the code lacks has the address 0
