"""The hub: a relay whose port also enrols members, gives them news, and takes their jobs."""

import asyncio
import ssl
import threading
import time
from collections.abc import Awaitable, Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from fedglm._hub.admissions import Admissions
from fedglm._hub.calls import Caller, Calls
from fedglm._hub.config import own_files
from fedglm._hub.folder import HubFolder
from fedglm._hub.health import Health
from fedglm._hub.jobs.scheduler import Scheduler
from fedglm._hub.queue import Queue
from fedglm._hub.relay import Relay, RelayConfig
from fedglm._sealed.messages import Watch
from fedglm_common.errors import MessageError, OptionError, RefusedError
from fedglm_common.hub.messages import parsed
from fedglm_common.net.streams import Stream
from fedglm_common.pki.credentials import Credentials
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.process.logs import start_logging
from fedglm_common.process.metrics import Observer, metrics
from fedglm_common.system import allow_many_connections

_OF_MEMBERS = ("news", "renew")
_VERBS = {
    Role.SITE: _OF_MEMBERS,
    Role.ANALYST: (*_OF_MEMBERS, "submit", "watch", "list", "fetch", "cancel", "delete"),
    Role.HUB: ("status",),
}
_MESSAGE_BYTES = 2**18
#: A watcher hears of progress this often, of an ending at once, and otherwise after so many turns.
_WATCH_SECONDS = 0.5
_WATCH_TURNS = 2


class Hub(Relay):
    CALLED = "hub"
    OTHERWISE = ""

    def __init__(self, folder: HubFolder) -> None:
        config = folder.config
        tls = own_files(folder.path, Role.RELAY)
        super().__init__(RelayConfig(listen=config.listen, tls=tls, limits=config.limits, state=folder.path))
        queue = Queue(folder.store, config)
        self.scheduler = Scheduler(folder, queue, lambda: self.connected, self._tell_watchers)
        self.health = Health(folder, queue, self.scheduler, self._keyring, lambda: self.connected)
        self.observe: Observer = lambda *_: None
        self._folder = folder
        self._admissions = Admissions(folder)
        self._answers = Calls(folder, queue, self.scheduler)
        self._watched: WeakValueDictionary[str, asyncio.Event] = WeakValueDictionary()
        #: So that one member has one submission in memory, however many it sends.
        self._submitting: WeakValueDictionary[Identity, asyncio.Lock] = WeakValueDictionary()
        self._loop: asyncio.AbstractEventLoop | None = None

    def _context_of(self, credentials: Credentials) -> ssl.SSLContext:
        context = credentials.context(None)
        context.verify_mode = ssl.CERT_OPTIONAL  # one that is shown must still be sound
        return context

    async def _admit(self, stream: Stream, origin: str) -> None:
        if stream.writer.get_extra_info("peercert"):
            await super()._admit(stream, origin)
        else:
            await self._observed("enrol", self._admissions.serve(stream, origin))

    async def _observed(self, verb: str, call: Awaitable[None]) -> None:
        began = time.monotonic()
        outcome = "failed"
        try:
            await call
            outcome = "ok"
        except RefusedError:
            outcome = "refused"
            raise
        finally:
            self.observe(verb, outcome, time.monotonic() - began)

    async def _act(self, member: Identity, stream: Stream, request: dict[str, Any]) -> None:
        verb = request.get("verb")
        size = request.get("size")
        if verb not in _VERBS.get(member.role, ()) or not isinstance(size, int):
            await super()._act(member, stream, request)
        elif verb == "submit":
            async with self._submitting.setdefault(member, asyncio.Lock()):
                await self._observed(verb, self._call(member, stream, verb, size))
        else:
            await self._observed(verb, self._call(member, stream, verb, size))

    async def _call(self, member: Identity, stream: Stream, verb: str, size: int) -> None:
        most_mb = self._folder.config.limits.submission_mb
        if verb == "submit" and size > most_mb * 2**20:
            raise OptionError(
                f"The job is too large for the hub, which takes {most_mb:g} MB. Divide it, or ask the operator to "
                "raise `limits.submission_mb`."
            )
        if verb != "submit" and size > _MESSAGE_BYTES:
            raise MessageError("The message is too large.")
        stream.say()
        content = await stream.receive(size)
        if verb == "status":
            answer = (await asyncio.to_thread(self.health.look)).encoded()
        else:
            certificate = self._admitted[stream]
            holder = await asyncio.to_thread(self._folder.register.holder_of, certificate, member)
            answer = await self._answer(Caller(member, certificate, holder), verb, content)
        stream.say(size=len(answer))
        await stream.send(answer)

    async def _answer(self, caller: Caller, verb: str, content: bytes) -> bytes:
        if verb != "watch":
            method: Callable[[Caller, bytes], bytes] = getattr(self._answers, "list_jobs" if verb == "list" else verb)
            return await asyncio.to_thread(method, caller, content)
        self._loop = asyncio.get_running_loop()
        watch = parsed(Watch, content)
        changed = self._watched.setdefault(watch.id, asyncio.Event())
        status = await asyncio.to_thread(self._answers.status, caller, watch.id, watch.cursor)
        for _ in range(0 if watch.cursor < 0 or status.state.is_over else _WATCH_TURNS):
            with suppress(TimeoutError):
                await asyncio.wait_for(changed.wait(), _WATCH_SECONDS)
            status = await asyncio.to_thread(self._answers.status, caller, watch.id, watch.cursor)
            if status.steps or changed.is_set():
                break
        return status.encoded()

    def _tell_watchers(self, job_id: str) -> None:
        """From any thread."""

        def tell() -> None:
            if changed := self._watched.pop(job_id, None):
                changed.set()

        with suppress(RuntimeError):  # the hub has stopped
            if self._loop:
                self._loop.call_soon_threadsafe(tell)


def serve(path: Path, stop: threading.Event) -> None:
    with ExitStack() as stack:
        folder = stack.enter_context(closing(HubFolder(path)))
        stack.enter_context(folder.claimed("Stop it, or check `--dir`."))
        start_logging(folder.config.log_format)
        allow_many_connections()
        folder.issuer.publish()
        hub = Hub(folder)
        hub.observe = stack.enter_context(metrics(folder.config.metrics, hub.health.gauges()))
        port_closed = threading.Event()

        def ready() -> None:
            hub.scheduler.start()
            threading.Thread(target=wind_down, daemon=True).start()
            print(f"ready: hub on {folder.config.listen}", flush=True)

        def wind_down() -> None:
            """The port stays open until the running jobs have been ended at the sites."""
            stop.wait()
            hub.scheduler.stop()
            port_closed.set()

        asyncio.run(hub.serve(port_closed, ready))
