"""The console on its port."""

import os
import socket
import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import uvicorn
from a2wsgi import WSGIMiddleware

from fedglm_common.addresses import split_address
from fedglm_common.errors import OptionError
from fedglm_site.console.app import application
from fedglm_site.service.config import SiteConfig
from fedglm_site.service.console_settings import ConsoleSettings

_THREADS = 16
_LAST_PAGE_SECONDS = 10


def _bound(settings: ConsoleSettings) -> socket.socket:
    host, port = split_address(settings.listen)
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "there is no such host"
        raise OptionError(
            f"The console cannot listen on {settings.listen}: {cause}. Stop the other console, or change "
            "`console.listen`."
        ) from None


def _loaded(config: SiteConfig) -> uvicorn.Config:
    settings = config.console
    pages: Any = application(config)  # Flask and a2wsgi each have their own types for WSGI
    server = uvicorn.Config(
        WSGIMiddleware(pages, workers=_THREADS),
        interface="asgi3",
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,  # an invitation's code is in its address
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=_LAST_PAGE_SECONDS,
        ssl_certfile=settings.certificate,
        ssl_keyfile=settings.key,
        ssl_keyfile_password="none",  # or OpenSSL would ask for it at the terminal
        ssl_ciphers="ECDHE+AESGCM:ECDHE+CHACHA20",
    )
    try:
        server.load()
    except OSError as error:
        cause = (
            "they are no pair in PEM, or the key has a passphrase"
            if isinstance(error, ssl.SSLError)
            else error.strerror
        )
        raise OptionError(
            f"The console's certificate {settings.certificate} and key {settings.key} cannot be used: {cause}."
        ) from None
    return server


@contextmanager
def serving(config: SiteConfig) -> Iterator[None]:
    """Serve for the length of the `with` block."""
    config.require_state()
    server = uvicorn.Server(_loaded(config))
    with _bound(config.console) as port:
        thread = threading.Thread(target=server.run, args=([port],), daemon=True)
        thread.start()
        try:
            yield
        finally:
            server.should_exit = True
            thread.join()
