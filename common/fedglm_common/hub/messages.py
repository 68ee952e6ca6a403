"""What members and the hub say to each other, as JSON on the relay's port. A field that is not known is ignored.

A member's first line has the verb, and the "size" of its message. The hub answers {} or an error. Then come the
message, a line with the "size" of the answer or an error, and the answer.

    news      Enquiry -> News             any member
    renew     Application -> Admission    any member
    submit, watch, list, fetch, cancel, delete    analysts; their messages are in `fedglm._sealed.messages`
    status    the hub's own key

Enrolment needs no certificate, and is in lines alone: {"verb": "enrol"}, Papers, Application, Admission.
"""

from typing import TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from fedglm_common.config import Name
from fedglm_common.errors import MessageError


class Message(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_bytes="hex", val_json_bytes="hex")

    def encoded(self) -> bytes:
        return self.model_dump_json().encode()


M = TypeVar("M", bound=Message)


def parsed(kind: type[M], content: bytes | str) -> M:
    try:
        return kind.model_validate_json(content)
    except ValidationError:
        raise MessageError("A message of the hub's is malformed. Check that both ends run the same version.") from None


class Papers(Message):
    """The authorities' certificates, the root first, and their revocation lists. Both are PEM."""

    authorities: str
    revocations: str


class Application(Message):
    #: A signing request, as PEM.
    request: str
    #: An invitation's. Without one, the hub only gives the certificate that this key has already.
    secret: bytes = b""


class Admission(Message):
    certificate: str
    federation: str
    dataset: str


class ListedKey(Message):
    certificate: str
    #: The signature of the key before it, if it came by renewal.
    voucher: str = ""


class SiteReport(Message):
    #: The sets of partners that its policy allows, the present one first.
    rings: list[list[str]] = []
    #: By analyst, and under "" for all: a keyed digest that changes when the custodian decides something.
    decisions: dict[str, str] = {}
    #: Those that it holds to be open.
    mandates: list[str] = []


class Enquiry(Message):
    #: The edition of the papers and the members that the caller has.
    edition: str = ""
    #: From a site.
    report: SiteReport | None = None
    #: From an analyst who has chosen the sites.
    sites: list[Name] = []


class News(Message):
    edition: str
    #: Both are left out if the caller has this edition. Only sites get the members: each one's keys, the latest last.
    papers: Papers | None = None
    members: list[list[ListedKey]] | None = None
    #: For an analyst: the sites of a job, in the hub's order.
    ring: list[Name] = []
    #: For a site: those of its open mandates whose jobs are over.
    ended: list[str] = []
