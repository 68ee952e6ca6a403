"""`fedglm-site backup` and `restore`."""

import tempfile
from contextlib import closing, suppress
from datetime import UTC, datetime
from pathlib import Path

from fedglm_common.errors import FedGLMError, OptionError, RefusedError
from fedglm_common.files import writing
from fedglm_common.pki.credentials import load_authorities
from fedglm_common.pki.revocation.memory import FOLDER as REVOCATIONS
from fedglm_common.pki.revocation.memory import Memory
from fedglm_common.system import give_to_owner
from fedglm_site.custody import audit
from fedglm_site.custody.acts import by_account
from fedglm_site.custody.ledger import LEDGER, Ledger
from fedglm_site.custody.state import archive
from fedglm_site.custody.state.witness import Witness
from fedglm_site.service.config import SiteConfig


def back_up(config: SiteConfig, target: Path) -> str:
    """Returns what to tell the administrator. Given a folder, it names the file by the site and the time."""
    config.require_state()
    site = config.identity().name
    if target.is_dir():
        target /= f"{site}-{datetime.now(UTC):%Y%m%d-%H%M%S}.zip"
    elif not target.suffix:
        raise OptionError(f"There is no folder {target}. Create it, or name a file, as in {target}.zip.")
    manifest = archive.pack(config.state, site, target)
    return (
        f"Wrote {target}. Guard it as you do the data.\nThe audit log's head in it is {manifest.head or 'none'}\n"
        "It does not hold the key, the certificates, the configuration or the policy."
    )


def _continues(config: SiteConfig, head: str) -> bool:
    """Whether the log that is in place is sound, and has all that the backup's has."""
    with suppress(RefusedError):
        entries = audit.verified(config.state / audit.FILE, load_authorities(config.tls), config.identity())
        return head in {each for each, _ in entries}
    return False


def _set_aside(state: Path, names: list[str]) -> Path | None:
    """Within the state folder, which may be a mount point, or the only one that the account can write in."""
    present = [name for name in names if (state / name).exists() and (state / name).stat().st_size]
    if not present:
        return None
    aside = Path(tempfile.mkdtemp(prefix=f"replaced-{datetime.now(UTC):%Y%m%d}-", dir=state))
    for name in present:
        (state / name).replace(aside / name)
    return aside


def _add_revocations(config: SiteConfig, draft: Path) -> None:
    memory = config.memory()
    for path in draft.glob(f"{REVOCATIONS}/*.json"):
        memory.keep(path.stem, memory.recall(path.stem) | Memory((draft,)).recall(path.stem))


def restore(config: SiteConfig, source: Path) -> str:
    """The backup is checked and paused before anything is replaced. Returns what to tell the administrator."""
    state = config.state
    site = config.identity().name
    if audit.is_claimed(state):
        raise OptionError(f"The agent is running on {state}. Stop it first. Nothing was changed.")
    with writing(state):
        state.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=state) as name:
            draft = Path(name)
            manifest = archive.unpack(source, draft)
            if manifest.site != site:
                raise OptionError(
                    f"{source} is a backup of site {manifest.site}, and this is {site}. Nothing was changed."
                )
            if (state / LEDGER).exists():
                with suppress(FedGLMError), closing(Ledger(state)) as old:  # its latest denials, if it still opens
                    Witness(config.witness, old).review()
            config.make_witness_folder()
            with closing(Ledger(draft)) as ledger:
                knows_denials = Witness(config.witness, ledger).record_restore(by_account().by)
            _add_revocations(config, draft)
            keeps_log = _continues(config, manifest.head)
            restored = [LEDGER] if keeps_log else [audit.FILE, LEDGER]
            aside = _set_aside(state, [*restored, f"{LEDGER}-wal", f"{LEDGER}-shm"])
            for each in restored:
                (draft / each).replace(state / each)
    for folder in (state, config.witness):
        for path in (folder, *folder.rglob("*")):
            with suppress(OSError):
                give_to_owner(path, config.tls.key)
    lines = [
        f"Restored the state of {manifest.made}.",
        f"What it replaced is in {aside}." if aside else "",
        "The audit log that was in place goes further than the backup's, and was kept." if keeps_log else "",
        "Denials and suspensions since then still hold."
        if knows_denials
        else "There is no witness to tell what was denied since, so every approval must be given again.",
        "The site is paused. Start the agent. The custodian then reads `fedglm-site audit`, and resumes it.",
    ]
    return "\n".join(filter(None, lines))
