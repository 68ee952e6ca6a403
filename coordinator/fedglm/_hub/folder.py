"""A hub's folder, as the operator's commands and the hub itself open it."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

from cryptography import x509

from fedglm._hub import config
from fedglm._hub.authority import AuthorityFolder, passphrase
from fedglm._hub.config import HubConfig, load_hub_config
from fedglm._hub.issuer import Issuer
from fedglm._hub.queue import Queue
from fedglm._hub.register import Register, record
from fedglm._hub.store import Store
from fedglm._sealed.messages import Failure, State
from fedglm_common import limits
from fedglm_common.addresses import check_name
from fedglm_common.errors import OptionError, RefusedError
from fedglm_common.files import create_file, writing
from fedglm_common.hub.invitation import Invitation, pin_of
from fedglm_common.pki.authority import Authority
from fedglm_common.pki.certificates import identity_of
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.pki.pem import key_bytes, load_key
from fedglm_common.system import try_lock

ROOT_KEY = "root.key"
NAME = "federation"
_ROOT_LIFETIME = timedelta(days=3650)
_LOCK = "hub.lock"


class HubFolder:
    def __init__(self, path: Path, settings: HubConfig | None = None) -> None:
        """With `settings`, it is a new one."""
        self.path = path
        self.config = settings or load_hub_config(path)
        self.store = Store(path, new=settings is not None)
        self.issuer = Issuer(path, self.store, timedelta(self.config.certificate_days))
        self.register = Register(self.store, self.issuer)

    def close(self) -> None:
        self.store.close()

    @contextmanager
    def claimed(self, if_taken: str) -> Iterator[None]:
        with writing(self.path / _LOCK):
            lock = (self.path / _LOCK).open("a")
        with lock:
            if not try_lock(lock):
                raise OptionError(f"A hub is running in {self.path}. {if_taken}")
            yield

    def _root(self) -> x509.Certificate:
        with self.store.transaction() as db:
            return self.issuer.authorities(db)[0]

    def invite(self, members: list[Identity], days: float, *, again: bool = False) -> list[Invitation]:
        pin = pin_of(self._root())
        members = list(dict.fromkeys(members))
        secrets = self.register.invite(members, days * limits.DAY_SECONDS, again=again)
        return [Invitation(self.config.address, pin, *each) for each in zip(members, secrets, strict=True)]

    def rekey(self, root_key: Path) -> int:
        """Returns the number of members whose keys have new certificates."""
        certificate = self._root()
        if not certificate.extensions.get_extension_for_class(x509.BasicConstraints).value.path_length:
            raise OptionError("This hub signs with an authority from `fedglm ca`, which has no root above it.")
        root = Authority(certificate, load_key(root_key, certificate, passphrase))
        with self.claimed("Stop it first."):
            with self.store.transaction() as db:
                self.issuer.replace(db, root)
                count = self.register.reissue(db)
            self.issuer.publish()
            queue = Queue(self.store, self.config)
            failure = Failure.of(
                RefusedError("The hub's keys were replaced after this job was signed. Submit it again.")
            )
            for job in queue.unfinished():
                queue.update(job.changed(state=State.FAILED, failure=failure))
        return count


def _adopt(hub: HubFolder, earlier: AuthorityFolder, authority: Authority) -> None:
    with hub.store.transaction() as db:
        for certificate in earlier.issued():
            member = identity_of(certificate)
            if member and member.role in (Role.SITE, Role.ANALYST):
                record(db, certificate)
        revoked = [(f"{serial:x}", date.isoformat()) for serial, date in earlier.revocations().items()]
        db.executemany("INSERT INTO revocations VALUES (?, ?)", revoked)
        hub.issuer.begin(db, authority, delegates=False)


@contextmanager
def _new_folder(path: Path) -> Iterator[None]:
    """It is left empty if the block fails. It may be a mount point."""
    with writing(path):
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        if any(path.iterdir()):
            raise OptionError(f"{path} is not empty, and was left as it is. Choose another `--dir`.")
    try:
        yield
    except BaseException:
        for each in path.iterdir():
            each.unlink()
        raise


def create_hub(
    path: Path,
    name: str,
    settings: HubConfig,
    root_key: Path | None,
    *,
    encrypted: bool = False,
    ca: Path | None = None,
) -> HubFolder:
    """With no `root_key`, that key is never written down. With `ca`, the hub takes over that authority."""
    check_name(name)
    earlier = AuthorityFolder(ca) if ca else None
    root = earlier.unlocked() if earlier else Authority.create(name, _ROOT_LIFETIME, delegates=True)
    secret = key_bytes(root.key, passphrase(new=True) if encrypted else b"")
    with _new_folder(path):
        hub = HubFolder(path, settings)
        if earlier:
            _adopt(hub, earlier, root)
        else:
            with hub.store.transaction() as db:
                hub.issuer.begin(db, root, delegates=True)
        hub.store.set(NAME, name)
        hub.issuer.publish()
        create_file(path / config.FILE, config.config_text(settings).encode())
        if root_key:
            create_file(root_key, secret, secret=True)
    return hub
