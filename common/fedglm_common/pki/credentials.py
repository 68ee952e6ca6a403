"""A party's own key and certificate, and what it trusts, as read from its files."""

import secrets
import ssl
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.serialization import load_pem_private_key
from pydantic import Field

from fedglm_common.config import ConfigPath, Name, Section
from fedglm_common.errors import OptionError, RefusedError
from fedglm_common.pki.certificates import PrivateKey, fingerprint, lacking_purposes, names_host
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.pki.pem import PEM, key_bytes, load_bundle, load_certificate, load_key
from fedglm_common.pki.revocation.lists import read_lists, signer_of
from fedglm_common.pki.revocation.memory import NO_MEMORY, Memory
from fedglm_common.pki.revocation.record import Record
from fedglm_common.pki.signer import Signer
from fedglm_common.pki.trust import Trust, check_dates, expiry_notice


class TlsFiles(Section):
    ca: ConfigPath
    certificate: ConfigPath
    key: ConfigPath
    revocations: ConfigPath | None = None
    #: By site, the certificates of that hospital's own authority.
    site_cas: dict[Name, ConfigPath] = Field(default_factory=dict)
    #: The lists of authorities other than the operator's.
    more_revocations: list[ConfigPath] = Field(default_factory=list)
    #: How long a list serves after its `nextUpdate`.
    grace_days: float = Field(default=0, ge=0, le=36500)

    def paths(self) -> dict[str, Path]:
        """Of the settings that name one file."""
        return {key: path for key, path in self if isinstance(path, Path)}

    def every_path(self) -> list[Path]:
        return [*self.paths().values(), *self.site_cas.values(), *self.more_revocations]


@dataclass(frozen=True)
class Credentials:
    files: TlsFiles
    identity: Identity
    trust: Trust
    #: As PEM.
    certificate: bytes
    key: bytes = field(repr=False)
    memory: Memory = NO_MEMORY

    @cached_property
    def signer(self) -> Signer:
        key = load_pem_private_key(self.key, None)
        assert isinstance(key, PrivateKey)
        return Signer(key, x509.load_pem_x509_certificate(self.certificate), self.trust)

    @cached_property
    def _contexts(self) -> dict[Identity | None, ssl.SSLContext]:
        return {}

    def context(self, peer: Identity | None) -> ssl.SSLContext:
        """For dialling that peer with Python's TLS, or for serving every member."""
        if peer not in self._contexts:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT if peer else ssl.PROTOCOL_TLS_SERVER)
            context.verify_mode = ssl.CERT_REQUIRED
            context.minimum_version = ssl.TLSVersion.TLSv1_3
            context.load_verify_locations(cadata=self.trust.roots(peer).decode())
            self._load_pair(context)
            self._contexts[peer] = context
        return self._contexts[peer]

    def _load_pair(self, context: ssl.SSLContext) -> None:
        """Python takes a key only from a file, and ours may have been replaced. The copy's passphrase is never kept."""
        passphrase = secrets.token_hex(32).encode()
        try:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "pair.pem")
                path.write_bytes(self.certificate + key_bytes(self.signer.key, passphrase))
                context.load_cert_chain(path, password=passphrase)
        except OSError:  # the disk is full
            context.load_cert_chain(self.files.certificate, self.files.key)

    def check_standing(self) -> None:
        """As a peer would, which cannot say why a handshake failed."""
        self.trust.check_standing(self.signer.certificate, f"The certificate of {self.identity}")

    def notices(self) -> list[str]:
        own = expiry_notice(self.signer.certificate, f"The certificate of {self.identity}")
        return [own, *self.trust.notices()] if own else self.trust.notices()


def load_authorities(files: TlsFiles) -> Trust:
    """Without their lists."""
    if not files.ca.exists():
        raise OptionError(
            f"There is no {files.ca}. The operator sends it with your certificate; if it has come, check `ca`."
        )
    by_site = {site: load_bundle(path) for site, path in files.site_cas.items()}
    return Trust(load_bundle(files.ca), by_site, grace=timedelta(files.grace_days))


def _records_in_files(files: TlsFiles, trust: Trust) -> dict[str, Record]:
    """By the fingerprint of the authority's key."""
    records: dict[str, Record] = {}
    for path in filter(None, [files.revocations, *files.more_revocations]):
        for found in read_lists(path):
            issuer = fingerprint(signer_of(found, trust.everyone, path))
            records[issuer] = records.get(issuer, Record()) | Record.of(found)
    return records


def load_trust(files: TlsFiles, memory: Memory, earlier: Mapping[x509.Certificate, Record] | None = None) -> Trust:
    """The lists in the files are added to those in the memory, and to any that this process read `earlier`."""
    trust = load_authorities(files)
    in_files = _records_in_files(files, trust)
    records = {}
    warnings: list[str] = []
    for authority in trust.everyone:
        issuer = fingerprint(authority)
        known = memory.recall(issuer) | (earlier or {}).get(authority, Record())
        found = in_files.get(issuer, Record())
        record = known | found
        warnings += found.losses(known, authority)
        warnings += memory.keep(issuer, record)
        if record.lists:
            records[authority] = record
    return replace(trust, records=records, warnings=tuple(warnings))


def check_own(certificate: x509.Certificate, trust: Trust, role: Role, what: str) -> Identity:
    """Peers make these checks too, but a failed handshake does not say why."""
    identity = trust.ignoring_lapses().check(certificate, what, role)
    if role is not Role.ANALYST and not names_host(certificate, identity):
        raise RefusedError(
            f"{what} lacks the DNS name {identity.host}. Whoever signs it must keep the request's names."
        )
    if lacking := " and ".join(lacking_purposes(certificate, role)):
        raise RefusedError(f"{what} lacks the extended key usage {lacking}. Whoever signs it must keep the request's.")
    return identity


def credentials_under(trust: Trust, files: TlsFiles, role: Role, memory: Memory) -> Credentials:
    certificate = load_certificate(files.certificate)
    latest = max(trust.authorities, key=lambda each: each.not_valid_after_utc)
    check_dates(latest, f"The authority's certificate {files.ca}")
    identity = check_own(certificate, trust, role, f"The certificate {files.certificate}")
    key = load_key(files.key, certificate)
    return Credentials(files, identity, trust, certificate.public_bytes(PEM), key_bytes(key), memory)


def load_credentials(files: TlsFiles, role: Role, memory: Memory = NO_MEMORY) -> Credentials:
    return credentials_under(load_trust(files, memory), files, role, memory)
