"""Pairwise masks that cancel in the total.

Each site makes an X25519 key for the job and signs it with its certificate. Each pair of sites derives a
secret from their keys, bound to the job, the agreed types and every site's offer. For a round, the secret
and the digest of the whole request give a ChaCha20 stream, which the earlier site adds and the later one
subtracts. Sites that were told different things derive different streams, and the total is noise.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from cryptography import x509
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from numpy.typing import NDArray

from fedglm_common.digest import digest
from fedglm_common.errors import RefusedError
from fedglm_common.keystream import keystream
from fedglm_common.pki.identity import Role
from fedglm_common.pki.pem import PEM
from fedglm_common.pki.signer import Signer, is_signed
from fedglm_common.ring.job import Job, Offer
from fedglm_common.ring.rules import Rules

_KEY_BYTES = 32
_SEALED_KEY_BYTES = 48
_NONCE = bytes(12)  # each key below seals one message


def _expanded(secret: bytes, info: bytes) -> bytes:
    return HKDF(hashes.SHA256(), _KEY_BYTES, None, info).derive(secret)


def _derive(secret: bytes, *context: object) -> bytes:
    return _expanded(secret, digest(*context))


def _carried(limbs: NDArray[np.uint64]) -> int:
    """Σ limbs[k] 2^(32 k)."""
    low, high = (int.from_bytes(part.astype("<u4").tobytes(), "little") for part in (limbs, limbs >> 32))
    return low + (high << 32)


class KeyExchange:
    """One site's part in agreeing on a job's secrets."""

    def __init__(self, job: Job, analyst: str, signer: Signer, rules: Rules, earlier: tuple[bytes, ...]) -> None:
        self._job = job
        self._signer = signer
        self._subject = digest(job, analyst)
        self._key = X25519PrivateKey.generate()
        offer = Offer(self._key.public_key().public_bytes_raw(), rules, earlier, signer.certificate.public_bytes(PEM))
        self.offer = replace(offer, signature=signer.sign(self._signed_part(offer)))

    def _signed_part(self, offer: Offer) -> bytes:
        return digest("fedglm offer 1", self._subject, replace(offer, signature=b""))

    def complete(self, offers: Sequence[Offer], position: int, agreed: object) -> "Masks":
        """`offers` came by way of the coordinator, so each is checked against its site's certificate."""
        if len(offers) != len(self._job.participants) or offers[position] != self.offer:
            raise RefusedError("The keys that the coordinator passed on are not those of this job's sites.")
        session = digest("fedglm session 1", self._subject, offers, agreed)
        secrets = {}
        for other, (participant, offer) in enumerate(zip(self._job.participants, offers, strict=True)):
            forged = RefusedError(f"The key offered for site {participant.name} was not signed by it for this job.")
            try:
                certificate = x509.load_pem_x509_certificate(offer.certificate)
                shared = self._key.exchange(X25519PublicKey.from_public_bytes(offer.key))
            except (ValueError, x509.InvalidVersion):
                raise forged from None
            what = f"The certificate offered for site {participant.name}"
            holder = self._signer.trust.check(certificate, what, Role.SITE)
            if holder.name != participant.name or not is_signed(certificate, offer.signature, self._signed_part(offer)):
                raise forged
            if other != position:
                secrets[other] = _derive(shared, session)
        return Masks(position, secrets, session)


class Masks:
    """`context` names one round: its number and all that was broadcast. The caller never repeats one."""

    def __init__(self, position: int, secrets: dict[int, bytes], session: bytes) -> None:
        self._position = position
        self._secrets = secrets
        self.session = session
        self.sites = len(secrets) + 1

    def net(self, context: bytes, size: int) -> int:
        """What this site adds to a value of `size` bytes. Over all sites these sum to zero."""
        info = digest("mask", context)
        # The streams are added four bytes at a time, and carried once.
        totals = np.zeros((2, -(-size // 4)), dtype=np.uint64)
        padding = bytes(-size % 4)
        for other, secret in self._secrets.items():
            stream = keystream(_expanded(secret, info))(size)
            totals[int(other < self._position)] += np.frombuffer(stream + padding, dtype="<u4")
        added, subtracted = map(_carried, totals)
        return added - subtracted

    def _sealer(self, other: int, context: bytes) -> ChaCha20Poly1305:
        return ChaCha20Poly1305(_derive(self._secrets[other], "note", context))

    def seal(self, context: bytes, note: bytes) -> bytes:
        """At the last site: a note for the others, which the coordinator carries but can neither read nor forge."""
        key = ChaCha20Poly1305.generate_key()
        sealed = ChaCha20Poly1305(key).encrypt(_NONCE, note, None)
        # Every site learns the key, so each one's copy of it also vouches for the note's digest.
        vouched = digest(sealed)
        return b"".join([*(self._sealer(k, context).encrypt(_NONCE, key, vouched) for k in self._secrets), sealed])

    def unseal(self, context: bytes, content: bytes) -> bytes:
        last = self.sites - 1
        mine = content[self._position * _SEALED_KEY_BYTES :][:_SEALED_KEY_BYTES]
        sealed = content[last * _SEALED_KEY_BYTES :]
        try:
            key = self._sealer(last, context).decrypt(_NONCE, mine, digest(sealed))
            return ChaCha20Poly1305(key).decrypt(_NONCE, sealed, None)
        except InvalidTag:
            raise RefusedError("The last site has not cleared the check before this call.") from None
