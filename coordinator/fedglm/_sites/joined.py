"""Where `fedglm join` keeps an analyst's federation file, which commands then use unless they are given another."""

from pathlib import Path

from fedglm._options.running import FilePath
from fedglm_common.errors import OptionError
from fedglm_common.files import user_folder

FILE = "federation.toml"


def home_folder() -> Path | None:
    return user_folder("XDG_CONFIG_HOME", "~/.config")


def joined_federation() -> Path | None:
    folder = home_folder()
    return folder / FILE if folder and (folder / FILE).exists() else None


def usual_federation(given: FilePath | None) -> Path:
    """For the commands that read no rows. They also look in the present folder, and do so first."""
    if given is not None:
        return Path(given)
    return Path(FILE) if Path(FILE).exists() else joined_federation() or Path(FILE)


def federation_for(data: object, given: FilePath | None) -> Path | None:
    """That of an analysis. None for one of the analyst's own data."""
    if data is not None and given is not None:
        raise OptionError("Give either `--data`, one file for each site, or `--federation`, but not both.")
    if data is not None:
        return None
    if path := joined_federation() if given is None else Path(given):
        return path
    near = f" For the file in this folder, that is: --federation {FILE}" if Path(FILE).exists() else ""
    raise OptionError(f"Give either `--data`, one file for each site, or `--federation`.{near}")
