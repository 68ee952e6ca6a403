"""A site agent across the network, as an analyst, the hub or the site before it calls it."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import grpc
from cryptography import x509
from google.protobuf.message import DecodeError, Message

from fedglm_common.errors import (
    FedGLMError,
    MessageError,
    RefusedError,
    TransientError,
    UnreachableError,
    from_site,
    printable,
)
from fedglm_common.model.columns import ColumnType, Content
from fedglm_common.net.network import Network
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.pki.trust import expiry_notice
from fedglm_common.ring.job import (
    ColumnProfile,
    Description,
    Job,
    LevelReport,
    Offer,
    Opened,
    Participant,
    Reply,
    Round,
    RunningTotal,
    Settlement,
    Waiting,
)
from fedglm_common.ring.mandate import Presented
from fedglm_common.ring.study import Review, Study
from fedglm_common.wire import jobs, models, rounds
from fedglm_common.wire.channels import Channels
from fedglm_common.wire.diagnosis import diagnose
from fedglm_common.wire.service import ERRORS, SERVICE
from fedglm_common.wire.v1 import site_pb2
from fedglm_common.wire.values import decode_choice, decode_choices, encode_choices

M = TypeVar("M", bound=Message)
#: Deadlines of the calls that read no rows. A probe waits for a greeting, and ends before connecting would.
_CLOSE_SECONDS = 2.0
_HELLO_SECONDS = 4.0
_PROBE_SECONDS = 5.0
_BRIEF_SECONDS = 120.0


def serialised(message: Message) -> bytes:
    """The same bytes each time, so that the audit log's digest is that of what is sent."""
    return message.SerializeToString(deterministic=True)


class SiteClient:
    def __init__(
        self, name: str, address: str, network: Network, timeout: float = _BRIEF_SECONDS, mandate: str = ""
    ) -> None:
        """The hub names the `mandate` under which it calls."""
        self._site = Identity(Role.SITE, name)
        self._route = network.route(name, address)
        self._keyring = network.keyring
        self._notices = network.notices
        self._timeout = timeout
        self._mandate = mandate
        self._channels = Channels(self._site, self._route, self._keyring, mandate)

    def disconnect(self) -> None:
        self._channels.close()
        self._route.close()

    def call(
        self,
        method: str,
        request: Message,
        response: type[M],
        most_seconds: float | None = None,
        *,
        check_cancelled: Callable[[], None] = lambda: None,
    ) -> M:
        timeout = min(self._timeout, most_seconds or self._timeout)
        path = method if "/" in method else f"/{SERVICE}/{method}"
        try:
            return response.FromString(self._channels.call(path, serialised(request), timeout, check_cancelled))
        except grpc.RpcError as error:
            raise self._explain(error, method, timeout) from None
        except DecodeError:
            raise MessageError(f"The answer of {self._site} to the call {method} is malformed.") from None
        except (ValueError, grpc.FutureCancelledError):  # gRPC's words for a channel that another thread has closed
            raise TransientError(f"The connection to {self._site} was closed.") from None

    def _explain(self, error: grpc.RpcError, method: str, timeout: float) -> FedGLMError:
        code = error.code()
        name = self._site.name
        codes = grpc.StatusCode
        who = f"Site {name} {self._route.where}"
        if code in ERRORS:
            return ERRORS[code](from_site(name, printable(error.details() or "")), site=name)
        if code is codes.UNAVAILABLE and method != "Close":
            found = self._route.error or diagnose(self._site, self._route, self._keyring.current())
            complete = isinstance(found, RefusedError) or found.site == name
            return found if complete else type(found)(f"{who} cannot be reached. {found}")
        if code is codes.DEADLINE_EXCEEDED and method not in ("Hello", "Probe"):
            remedy = "If its data is large or a link is slow, raise `--timeout`; if not, ask"
            return UnreachableError(
                f"{who} did not answer within {timeout:g} s. {remedy if timeout == self._timeout else 'Ask'} "
                "its administrator to check the agent."
            )
        if code is codes.RESOURCE_EXHAUSTED:
            return UnreachableError(
                f"{who} is busy, or the message is larger than its `limits.message_mb`. Try again later, or with a "
                "smaller model."
            )
        if code is codes.UNIMPLEMENTED:
            return MessageError(f"{who} does not know the call {method}. Upgrade fedglm there, or check the address.")
        cause = "does not answer" if code is codes.DEADLINE_EXCEEDED else f"broke off the call ({code.name})"
        return TransientError(f"{who} {cause}. Ask its administrator to check the agent and its network.")

    def hello(self) -> site_pb2.HelloResponse:
        return self.call("Hello", site_pb2.HelloRequest(), site_pb2.HelloResponse, _HELLO_SECONDS)

    def vet(self, pem: bytes) -> str:
        """gRPC does not show us the certificate of a server, so a site names its own. Returns any warning."""
        what = f"The certificate of {self._site}"
        try:
            certificate = x509.load_pem_x509_certificate(pem)
        except (ValueError, x509.InvalidVersion):
            raise MessageError(f"{what} is malformed.") from None
        self._keyring.trust().check(certificate, what, Role.SITE)
        return expiry_notice(certificate, what)

    def probe(self, participants: Sequence[Participant], fan_in: int = 1) -> None:
        request = site_pb2.ProbeRequest(participants=jobs.encode_participants(participants), fan_in=fan_in)
        self.call("Probe", request, site_pb2.ProbeResponse, _PROBE_SECONDS)

    def present(self, signed: site_pb2.SignedMandate, edition: str = "", awaited: str = "") -> Presented:
        request = site_pb2.PresentRequest(signed=signed, edition=edition, awaited=awaited)
        response = self.call("Present", request, site_pb2.PresentResponse, _BRIEF_SECONDS)
        return Presented(tuple(map(printable, response.unaccepted)), response.undecided)

    def conclude(self) -> None:
        self.call(
            "Conclude", site_pb2.ConcludeRequest(mandate_id=self._mandate), site_pb2.ConcludeResponse, _CLOSE_SECONDS
        )

    def describe(self, dataset: str) -> Description:
        request = site_pb2.DescribeRequest(dataset=dataset)
        response = self.call("Describe", request, site_pb2.DescribeResponse, _BRIEF_SECONDS)
        return Description(
            tuple(response.columns), response.restricted, response.requires_masking, response.revision or 1
        )

    def profile(self, dataset: str) -> Mapping[str, ColumnProfile]:
        response = self.call("Profile", site_pb2.ProfileRequest(dataset=dataset), site_pb2.ProfileResponse)
        return {
            each.name: ColumnProfile(
                decode_choice(Content, each.content),
                tuple(each.levels),
                each.withheld,
                each.fault,
                tuple(each.warnings),
                each.ordered,
            )
            for each in response.columns
        }

    def propose(self, job: Job) -> Waiting:
        request = site_pb2.ProposeRequest(job=jobs.encode_job(job))
        response = self.call("Propose", request, site_pb2.ProposeResponse, _BRIEF_SECONDS)
        return Waiting(printable(response.waiting[:64]), tuple(map(printable, response.custom)))

    def review(self, study: Study, *, ask: bool) -> Review:
        request = site_pb2.ReviewRequest(study=jobs.encode_study(study), ask=ask)
        response = self.call("Review", request, site_pb2.ReviewResponse, _BRIEF_SECONDS)
        return jobs.decode_review(response, len(study.analyses))

    def open(self, job: Job) -> Opened:
        response = self.call("Open", site_pb2.OpenRequest(job=jobs.encode_job(job)), site_pb2.OpenResponse)
        offer = jobs.decode_offer(response.offer)
        contents = decode_choices(Content, response.contents)
        notices = filter(None, [*self._notices(), self.vet(offer.certificate)])
        warnings = tuple(map(printable, response.warnings))
        version = printable(response.version[:64])
        return Opened(contents, response.guarded, offer, response.seal, tuple(notices), warnings, version)

    def agree(self, job_id: str, types: Mapping[str, ColumnType], offers: Sequence[Offer]) -> None:
        request = site_pb2.AgreeRequest(
            job_id=job_id, types=encode_choices(types), offers=map(jobs.encode_offer, offers)
        )
        self.call("Agree", request, site_pb2.AgreeResponse, _BRIEF_SECONDS)

    def settle(self, job_id: str, note: bytes) -> Settlement:
        request = site_pb2.SettleRequest(job_id=job_id, note=note)
        return jobs.decode_settlement(self.call("Settle", request, site_pb2.SettleResponse))

    def levels(self, job_id: str, note: bytes) -> LevelReport:
        request = site_pb2.LevelsRequest(job_id=job_id, note=note)
        return models.decode_level_report(self.call("Levels", request, site_pb2.LevelsResponse))

    def run(self, job_id: str, round: Round) -> Reply:
        request = rounds.encode_request(round.request)
        message = site_pb2.RunRequest(
            job_id=job_id,
            round=round.number,
            request=request,
            wide=round.wide,
            note=round.note,
            precise=round.precise,
            short=round.short,
        )
        response = self.call("Run", message, site_pb2.RunResponse)
        total = rounds.decode_summary(response.total) if response.HasField("total") else None
        return Reply(total, response.note, response.too_narrow, response.too_rough)

    def close(self, job_id: str, failure: str = "") -> None:
        self.call(
            "Close", site_pb2.CloseRequest(job_id=job_id, failure=failure), site_pb2.CloseResponse, _CLOSE_SECONDS
        )

    def deliver(self, job_id: str, number: int, running_total: RunningTotal) -> None:
        self.send(delivery(job_id, number, running_total))

    def send(self, request: site_pb2.DeliverRequest, check_cancelled: Callable[[], None] = lambda: None) -> None:
        self.call("Deliver", request, site_pb2.DeliverResponse, check_cancelled=check_cancelled)


def delivery(job_id: str, number: int, running_total: RunningTotal) -> site_pb2.DeliverRequest:
    if isinstance(running_total, bytes):
        return site_pb2.DeliverRequest(job_id=job_id, round=number, masked=running_total)
    return site_pb2.DeliverRequest(job_id=job_id, round=number, summary=rounds.encode_summary(running_total))
