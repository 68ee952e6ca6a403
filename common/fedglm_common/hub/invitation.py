"""An invitation, as the token that an operator sends. It says where the hub is, and which authority it must have."""

import base64
import json
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from fedglm_common.addresses import check_address
from fedglm_common.digest import sha256
from fedglm_common.errors import OptionError
from fedglm_common.pki.identity import Identity, Role

_START = "fedglm1_"
SECRET_BYTES = 16
_PIN_BYTES = 32
_CHECK_BYTES = 4
#: What mail programs and shells put round a token, or into it.
_WRAPPING = "\"'`<>.,“”‘’\u200b\ufeff"
_COMMANDS = {Role.SITE: "fedglm-site join", Role.ANALYST: "fedglm join"}


def pin_of(root: x509.Certificate) -> bytes:
    return sha256(root.public_bytes(Encoding.DER))


class Invitation(NamedTuple):
    hub: str
    pin: bytes
    member: Identity
    secret: bytes

    @property
    def token(self) -> str:
        """Letters and digits alone, so that a double click takes all of it."""
        names = json.dumps([self.hub, self.member.role.value, self.member.name], separators=(",", ":"))
        content = self.pin + self.secret + names.encode()
        return _START + base64.b32encode(sha256(content)[:_CHECK_BYTES] + content).decode().rstrip("=").lower()

    @property
    def command(self) -> str:
        return _COMMANDS[self.member.role]


def read_token(token: str, role: Role) -> Invitation:
    text = "".join(c for c in token if not c.isspace() and c not in _WRAPPING).lower()
    if not text.startswith(_START):
        raise OptionError(f"That is no token that this version knows. Ask the operator for one: it begins {_START}")
    letters = text.removeprefix(_START).upper()
    try:
        packed = base64.b32decode(letters + "=" * (-len(letters) % 8))
        content = packed[_CHECK_BYTES:]
        if packed[:_CHECK_BYTES] != sha256(content)[:_CHECK_BYTES]:
            raise ValueError
        hub, word, name = json.loads(content[_PIN_BYTES + SECRET_BYTES :])
        secret = content[_PIN_BYTES:][:SECRET_BYTES]
        invitation = Invitation(check_address(hub), content[:_PIN_BYTES], Identity(Role(word), name), secret)
        command = invitation.command
    except (ValueError, TypeError, KeyError, AttributeError):
        raise OptionError("The token is damaged or cut short. Copy all of it again.") from None
    if invitation.member.role is not role:
        raise OptionError(f"The token is for {invitation.member}, and is still unused. Give it to `{command}`.")
    return invitation
