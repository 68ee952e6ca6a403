"""A site agent across the network, as an analyst or the site before it calls it."""

from collections.abc import Mapping
from typing import TypeVar

import grpc
from google.protobuf.message import Message

from fedglm_common.errors import FedGLMError, UnreachableError, printable
from fedglm_common.model.columns import ColumnType, Content
from fedglm_common.pki.credentials import Credentials
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.ring.job import Job, Levels
from fedglm_common.ring.rounds import Request
from fedglm_common.ring.summary import Summary
from fedglm_common.wire import models, rounds
from fedglm_common.wire.diagnosis import diagnose
from fedglm_common.wire.service import CLIENT_OPTIONS, ERRORS, SERVICE
from fedglm_common.wire.v1 import site_pb2
from fedglm_common.wire.values import decode_choices, encode_choices

M = TypeVar("M", bound=Message)
#: Deadlines of the calls that read no rows.
_CLOSE_SECONDS, _BRIEF_SECONDS = 3.0, 120.0


class SiteClient:
    def __init__(self, name: str, address: str, credentials: Credentials, timeout: float = _BRIEF_SECONDS) -> None:
        self._site, self._address = Identity(Role.SITE, name), address
        self._credentials, self._timeout = credentials, timeout
        tls = grpc.ssl_channel_credentials(credentials.authority, credentials.key, credentials.certificate)
        options = [*CLIENT_OPTIONS, ("grpc.ssl_target_name_override", self._site.host)]
        self._channel = grpc.secure_channel(f"dns:///{address}", tls, options)

    def disconnect(self) -> None:
        self._channel.close()

    def call(self, method: str, request: Message, response: type[M], most_seconds: float | None = None) -> M:
        timeout = min(self._timeout, most_seconds or self._timeout)
        try:
            stub = self._channel.unary_unary(
                f"/{SERVICE}/{method}", type(request).SerializeToString, response.FromString
            )
            answer: M = stub(request, timeout=timeout)
        except grpc.RpcError as error:
            raise self._explain(error, timeout, probe=method != "Close") from None
        except ValueError:  # gRPC's word for a channel that another thread has closed
            raise UnreachableError(f"The connection to {self._site} was closed.") from None
        return answer

    def _explain(self, error: grpc.RpcError, timeout: float, *, probe: bool) -> FedGLMError:
        code, name = error.code(), self._site.name
        if code in ERRORS:
            return ERRORS[code](f"Site {name}: {printable(error.details() or '')}")
        if code is grpc.StatusCode.DEADLINE_EXCEEDED:
            return UnreachableError(
                f"Site {name} at {self._address} did not answer within {timeout:g} s. If its data is large, "
                "raise `--timeout`; if not, ask its administrator to check the agent."
            )
        if code is grpc.StatusCode.UNAVAILABLE and probe:
            return diagnose(self._site, self._address, self._credentials)
        return UnreachableError(
            f"The call to site {name} at {self._address} ended with {code.name}. Check that the address is that "
            "of a fedglm agent of the same version, and try again."
        )

    def describe(self, dataset: str) -> tuple[str, ...]:
        request = site_pb2.DescribeRequest(dataset=dataset)
        return tuple(self.call("Describe", request, site_pb2.DescribeResponse, _BRIEF_SECONDS).columns)

    def open(self, job: Job) -> Mapping[str, Content]:
        return decode_choices(Content, self.call("Open", models.encode_job(job), site_pb2.OpenResponse).contents)

    def agree(self, job_id: str, types: Mapping[str, ColumnType]) -> Levels:
        request = site_pb2.AgreeRequest(job_id=job_id, types=encode_choices(types))
        return models.decode_levels(self.call("Agree", request, site_pb2.AgreeResponse).levels)

    def run(self, job_id: str, number: int, request: Request) -> Summary | None:
        message = site_pb2.RunRequest(job_id=job_id, round=number, request=rounds.encode_request(request))
        response = self.call("Run", message, site_pb2.RunResponse)
        return rounds.decode_summary(response.total) if response.HasField("total") else None

    def close(self, job_id: str) -> None:
        self.call("Close", site_pb2.CloseRequest(job_id=job_id), site_pb2.CloseResponse, _CLOSE_SECONDS)

    def deliver(self, job_id: str, number: int, summary: Summary) -> None:
        request = site_pb2.DeliverRequest(job_id=job_id, round=number, summary=rounds.encode_summary(summary))
        self.call("Deliver", request, site_pb2.DeliverResponse)
