"""Each call of the service: from its request message, through the agent, to its response."""

import time
from importlib.metadata import version

from google.protobuf.message import Message

from fedglm_common.model.columns import ColumnType
from fedglm_common.pki.certificates import fingerprint
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.pki.keyring import Keyring
from fedglm_common.pki.pem import parse_certificate
from fedglm_common.ring.job import Round
from fedglm_common.wire import jobs, models, rounds
from fedglm_common.wire.service import PROTOCOL
from fedglm_common.wire.v1 import site_pb2
from fedglm_common.wire.values import decode_choices, encode_choices
from fedglm_site.custody.mandates import Signed
from fedglm_site.jobs.agent import Agent, Call
from fedglm_site.service.callers import Callers
from fedglm_site.service.hub.link import HubLink


class Methods:
    def __init__(self, agent: Agent, keyring: Keyring, callers: Callers, link: HubLink | None) -> None:
        self._callers = callers
        self._link = link
        self._agent = agent
        self._keyring = keyring
        self._version = version("fedglm")

    def hello(self, call: Call, message: site_pb2.HelloRequest) -> Message:
        own = self._keyring.current()
        return site_pb2.HelloResponse(
            protocol=PROTOCOL,
            version=self._version,
            clock=time.time(),
            certificate=own.certificate,
            revocations=own.trust.revised(),
            records=[
                {"issuer": fingerprint(authority), "made": record.made.timestamp(), "revoked": len(record.revoked)}
                for authority, record in own.trust.records.items()
            ],
        )

    def probe(self, call: Call, message: site_pb2.ProbeRequest) -> Message:
        participants = jobs.decode_participants(message.participants)
        self._agent.probe(call, participants, jobs.decode_fan_in(message.fan_in))
        if self._link:
            self._link.keys.check_partners([Identity(Role.SITE, each.name) for each in participants])
        return site_pb2.ProbeResponse()

    def present(self, call: Call, message: site_pb2.PresentRequest) -> Message:
        call.as_role(Role.HUB)
        assert self._link is not None
        self._link.catch_up(message.edition)
        signed = Signed.of(message.signed)
        analyst = self._callers.analyst_of(signed)
        if not self._link.keys.is_accepted(analyst, signed.certificate):
            return site_pb2.PresentResponse(unaccepted=[str(analyst)])
        self._link.mandates.present(signed.mandate, message.signed)
        self._agent.end_jobs_under(signed.mandate.id)
        partners = [Identity(Role.SITE, name) for name, _ in sorted(signed.mandate.sites)]
        unaccepted = map(str, self._link.keys.unaccepted(partners))
        return site_pb2.PresentResponse(unaccepted=unaccepted, undecided=self._link.is_undecided(message.awaited))

    def conclude(self, call: Call, message: site_pb2.ConcludeRequest) -> Message:
        call.as_role(Role.HUB)
        assert self._link is not None
        self._link.conclude(message.mandate_id)
        return site_pb2.ConcludeResponse()

    def describe(self, call: Call, message: site_pb2.DescribeRequest) -> Message:
        return site_pb2.DescribeResponse(**vars(self._agent.describe(call, message.dataset)))

    def profile(self, call: Call, message: site_pb2.ProfileRequest) -> Message:
        profiles = self._agent.profile(call, message.dataset).items()
        columns = [{**vars(each), "name": name, "content": each.content.value} for name, each in profiles]
        return site_pb2.ProfileResponse(columns=columns)

    def propose(self, call: Call, message: site_pb2.ProposeRequest) -> Message:
        waiting = self._agent.propose(call, jobs.decode_job(message.job))
        return site_pb2.ProposeResponse(waiting=waiting.request, custom=waiting.custom)

    def review(self, call: Call, message: site_pb2.ReviewRequest) -> Message:
        return site_pb2.ReviewResponse(
            **vars(self._agent.review(call, jobs.decode_study(message.study), ask=message.ask))
        )

    def open(self, call: Call, message: site_pb2.OpenRequest) -> Message:
        opened = self._agent.open(call, jobs.decode_job(message.job))
        offer = jobs.encode_offer(opened.offer) if opened.offer else None
        return site_pb2.OpenResponse(
            contents=encode_choices(opened.contents),
            guarded=opened.guarded,
            offer=offer,
            seal=opened.seal,
            warnings=opened.warnings,
            version=opened.version,
        )

    def agree(self, call: Call, message: site_pb2.AgreeRequest) -> Message:
        offers = [jobs.decode_offer(offer) for offer in message.offers]
        if self._link:
            participants = self._agent.owned(call, message.job_id).job.participants
            for site, offer in zip(participants, offers, strict=False):
                if site.name != self._agent.name:  # its own offer is known to it
                    self._link.keys.check_accepted(Identity(Role.SITE, site.name), parse_certificate(offer.certificate))
        self._agent.agree(call, message.job_id, decode_choices(ColumnType, message.types), offers)
        return site_pb2.AgreeResponse()

    def settle(self, call: Call, message: site_pb2.SettleRequest) -> Message:
        return jobs.encode_settlement(self._agent.settle(call, message.job_id, message.note))

    def levels(self, call: Call, message: site_pb2.LevelsRequest) -> Message:
        return models.encode_level_report(self._agent.levels(call, message.job_id, message.note))

    def run(self, call: Call, message: site_pb2.RunRequest) -> Message:
        request = rounds.decode_request(message.request, self._agent.owned(call, message.job_id).model)
        round = Round(message.round, request, message.wide, message.note, message.precise, message.short)
        reply = self._agent.run(call, message.job_id, round)
        total = rounds.encode_summary(reply.total) if reply.total else None
        return site_pb2.RunResponse(
            total=total, note=reply.note, too_narrow=reply.too_narrow, too_rough=reply.too_rough
        )

    def close(self, call: Call, message: site_pb2.CloseRequest) -> Message:
        self._agent.close(call, message.job_id, message.failure)
        return site_pb2.CloseResponse()

    def deliver(self, call: Call, message: site_pb2.DeliverRequest) -> Message:
        running_total = message.masked if message.HasField("masked") else rounds.decode_summary(message.summary)
        self._agent.deliver(call, message.job_id, message.round, running_total)
        return site_pb2.DeliverResponse()
