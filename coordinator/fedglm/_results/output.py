"""A result as a file, or on standard output."""

import json
import os
from pathlib import Path
from typing import Any

from fedglm_common.errors import OptionError
from fedglm_common.files import replace_file

Target = str | os.PathLike[str] | None


def check_output(*targets: Target) -> None:
    """Find out before the fit, and not after it, that a result could not be written."""
    for target in targets:
        _check(target)
    given = [os.path.realpath(each) for each in targets if each is not None]
    if len(set(given)) < len(given):
        raise OptionError("The result and the report cannot go to the same place. Name two files.")


def _check(target: Target) -> None:
    if target is None or target == "-":
        return
    if not isinstance(target, str | os.PathLike):
        raise OptionError("The place for a result must be the path of a file, or `-` for standard output.")
    path = Path(target)
    if path.is_dir() or not path.parent.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise OptionError(f"The result cannot be written to {path}. Name a file in a folder that you may write to.")


def write_text(text: str, target: Target) -> None:
    check_output(target)
    if target == "-":
        print(text, end="")
    elif target is not None:
        replace_file(Path(target), text.encode(errors="backslashreplace"))


def _indented(value: Any, margin: str) -> str:
    """As `json.dumps(indent=2)`, which writes each number of a large covariance in Python, and takes seconds."""
    inner = margin + "  "
    if isinstance(value, list) and value and set(map(type, value)) <= {float, type(None)}:
        items = json.dumps(value, separators=(f",{inner}", ": "), allow_nan=False)[1:-1]
        return f"[{inner}{items}{margin}]"
    if isinstance(value, list) and value and isinstance(value[0], list):
        items = f",{inner}".join(_indented(each, inner) for each in value)
        return f"[{inner}{items}{margin}]"
    return json.dumps(value, indent=2, allow_nan=False).replace("\n", margin)


def write_json(result: dict[str, Any], target: Target) -> None:
    if target is not None:
        fields = (f"  {json.dumps(name)}: " + _indented(value, "\n  ") for name, value in result.items())
        write_text("{\n" + ",\n".join(fields) + "\n}\n", target)
