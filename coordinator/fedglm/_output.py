"""A result as a JSON file, or on standard output."""

import json
import os
from pathlib import Path
from typing import Any

from fedglm_common.errors import OptionError
from fedglm_common.files import replace_file

Target = str | os.PathLike[str] | None


def check_output(target: Target) -> None:
    """Find out before the fit, and not after it, that the result could not be written."""
    if target is None or target == "-":
        return
    if not isinstance(target, str | os.PathLike):
        raise OptionError("`json` must be the path of a file, or `-` for standard output.")
    path = Path(target)
    if path.is_dir() or not path.parent.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise OptionError(f"The result cannot be written to {path}. Name a file in a folder that you may write to.")


def write_json(result: dict[str, Any], target: Target) -> None:
    if target is None:
        return
    text = json.dumps(result, indent=2, allow_nan=False)
    if target == "-":
        print(text)
    else:
        replace_file(Path(target), f"{text}\n".encode())
