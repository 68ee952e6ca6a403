"""What the hub answers to members. Each call is a message in and a message out, and may be repeated."""

import time
from typing import NamedTuple

from cryptography import x509
from google.protobuf.message import DecodeError

from fedglm._hub.admissions import admission, signing_request
from fedglm._hub.folder import HubFolder
from fedglm._hub.jobs.scheduler import Scheduler
from fedglm._hub.queue import Job, Queue
from fedglm._hub.rings import agreed_sites, in_order
from fedglm._sealed.messages import JobName, State, Status, Statuses, Submission
from fedglm_common import limits
from fedglm_common.errors import MessageError, OptionError, RefusedError, listed
from fedglm_common.hub.messages import Application, Enquiry, News, parsed
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.wire.mandates import opened
from fedglm_common.wire.v1 import site_pb2


class Caller(NamedTuple):
    member: Identity
    certificate: x509.Certificate
    holder: str


class Calls:
    def __init__(self, hub: HubFolder, queue: Queue, scheduler: Scheduler) -> None:
        self._hub = hub
        self._queue = queue
        self._scheduler = scheduler

    def news(self, caller: Caller, content: bytes) -> bytes:
        enquiry = parsed(Enquiry, content)
        register = self._hub.register
        is_site = caller.member.role is Role.SITE
        with self._hub.store.transaction() as db:
            edition = register.edition(db)
            is_new = edition != enquiry.edition
            papers = self._hub.issuer.papers(db) if is_new else None
            members = list(register.listed_keys(db)) if is_new and is_site else None
        if not is_site:
            sites = register.sites()
            ring = in_order(enquiry.sites or agreed_sites(sites), sites, self._hub.config.last_site)
            return News(edition=edition, papers=papers, ring=ring).encoded()
        if enquiry.report and register.keep_report(caller.member, enquiry.report):
            self._scheduler.wake()
        ended = self._queue.ended(enquiry.report.mandates) if enquiry.report else []
        return News(edition=edition, papers=papers, members=members, ended=ended).encoded()

    def renew(self, caller: Caller, content: bytes) -> bytes:
        request = signing_request(parsed(Application, content))
        return admission(self._hub, self._hub.register.renew(request, caller.member, caller.certificate)).encoded()

    def submit(self, caller: Caller, content: bytes) -> bytes:
        submission = parsed(Submission, content)
        try:
            certificate, mandate = opened(site_pb2.SignedMandate.FromString(submission.signed))
        except DecodeError:
            raise MessageError("The signed job is malformed. Check that both ends run the same version.") from None
        if certificate != caller.certificate:
            raise RefusedError("The job is not signed by the key that submits it. Run the command again.")
        sites = self._hub.register.sites()
        if strangers := [each.name for each in mandate.sites if each.name not in sites]:
            raise OptionError(f"Site {listed(strangers)} is no member. Take it out of your federation file.")
        now = time.time()
        if not now < mandate.expires < now + (limits.MANDATE_DAYS + 1) * limits.DAY_SECONDS:
            raise OptionError("Your clock and the hub's are days apart. Set yours, or tell the operator.")
        job = Job(
            id=mandate.mandate_id,
            analyst=caller.member.name,
            holder=caller.holder,
            title=submission.title,
            is_study=bool(mandate.title),
            digest=submission.digest,
            sites=[(each.name, each.dataset) for each in mandate.sites],
            submitted=now,
            until=mandate.expires,
        )
        job = self._queue.add(job, submission)
        self._scheduler.wake()
        return self._scheduler.status(job).encoded()

    def status(self, caller: Caller, job_id: str, cursor: int) -> Status:
        return self._scheduler.status(self._queue.find(caller.holder, job_id), cursor)

    def _named(self, caller: Caller, content: bytes) -> Job:
        return self._queue.find(caller.holder, parsed(JobName, content).id)

    def list_jobs(self, caller: Caller, content: bytes) -> bytes:
        return Statuses(jobs=[self._scheduler.status(job) for job in self._queue.of(caller.holder)]).encoded()

    def fetch(self, caller: Caller, content: bytes) -> bytes:
        return self._queue.answer(self._named(caller, content))

    def cancel(self, caller: Caller, content: bytes) -> bytes:
        return self._scheduler.status(self._scheduler.end(self._named(caller, content), State.CANCELLED)).encoded()

    def delete(self, caller: Caller, content: bytes) -> bytes:
        job = self._named(caller, content)
        self._queue.delete(job)
        return self._scheduler.status(job).encoded()
