"""Who a party is. A certificate binds an identity to a key; host names play no part."""

import hashlib
import re
from dataclasses import dataclass
from enum import Enum
from urllib.parse import quote, unquote

from fedglm_common.addresses import check_name
from fedglm_common.errors import OptionError, printable


def check_fingerprint(text: str) -> str:
    """As fedglm prints it, however it was typed."""
    digits = re.sub(r"[\s:-]", "", text)
    if not re.fullmatch("[0-9a-fA-F]{32}", digits):
        raise OptionError(f"`{printable(text[:60])}` is no fingerprint. One has 32 hexadecimal digits: copy it again.")
    return bytes.fromhex(digits).hex("-", 2)


class Role(Enum):
    SITE = "site"
    ANALYST = "analyst"
    RELAY = "relay"
    #: The hub's coordinator, which calls sites for an analyst. The hub's port has the role of a relay.
    HUB = "hub"


@dataclass(frozen=True)
class Identity:
    role: Role
    name: str

    def __post_init__(self) -> None:
        check_name(self.name)

    def __str__(self) -> str:
        return "the hub" if self.role is Role.HUB else f"{self.role.value} {self.name}"

    @property
    def uri(self) -> str:
        return f"fedglm://{self.role.value}/{quote(self.name, safe='')}"

    @classmethod
    def from_uri(cls, uri: str) -> "Identity | None":
        for role in Role:
            prefix = f"fedglm://{role.value}/"
            if uri.startswith(prefix):
                return cls(role, unquote(uri.removeprefix(prefix)))
        return None

    @property
    def host(self) -> str:
        """The name that TLS checks when this party is dialled, whatever its address. It never resolves."""
        if self.role is Role.RELAY:
            return "relay.fedglm.invalid"
        return f"{hashlib.sha256(self.name.encode()).hexdigest()[:40]}.{self.role.value}.fedglm.invalid"


#: Members know the relay by its role alone.
RELAY = Identity(Role.RELAY, "relay")
HUB = Identity(Role.HUB, "hub")
