"""A console on a real port, and a caller who speaks plain HTTP to it."""

import html
import http.client
import re
from contextlib import closing
from typing import NamedTuple
from urllib.parse import urlencode, urlsplit

import tomli_w

from fedglm_site.console.server import serving
from fedglm_site.service.config import load_config
from tests.federation import free_address

PASSWORD = "horse staple battery"


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: str

    @property
    def text(self):
        """As a person reads it."""
        return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", re.sub(r"</?(code|strong)>", "", self.body))).split())

    def hidden(self):
        """The values of its forms' hidden fields, each once."""
        found = re.findall(r'<input type="hidden" name="(\w+)" value="([^"]*)">', self.body)
        return list(dict.fromkeys((name, html.unescape(value)) for name, value in found))


def start_console(federation, path, **settings):
    """Beside the site whose configuration is at that path. It stops with the federation."""
    table = {"listen": free_address(), **settings}
    path.write_text(f"{path.read_text()}\n{tomli_w.dumps({'console': table})}")
    config = load_config(path)
    federation.enter_context(serving(config))
    return config.console.url


def invitation(federation, name, site="north"):
    return federation.custodian(site, "logins", "--invite", name).split()[-1]


class Visitor:
    def __init__(self, url, tls=None):
        self.url, self.cookie, self._tls = url, "", tls

    def ask(self, method, path, fields=(), **headers):
        """A header of None is left out."""
        usual = {"Cookie": self.cookie}
        if method == "POST":
            usual |= {"Origin": self.url, "Content-Type": "application/x-www-form-urlencoded"}
        address = urlsplit(self.url).netloc
        if self._tls:
            connection = http.client.HTTPSConnection(address, timeout=60, context=self._tls)
        else:
            connection = http.client.HTTPConnection(address, timeout=60)
        with closing(connection):
            sent = {name: value for name, value in (usual | headers).items() if value}
            connection.request(method, path, urlencode(fields, doseq=True), sent)
            response = connection.getresponse()
            self.cookie = response.headers.get("Set-Cookie", self.cookie).split(";")[0]
            return Answer(response.status, response.headers, response.read().decode())

    def _followed(self, answer, path):
        while answer.status in (202, 303):
            path = answer.headers.get("Location", path)
            answer = self.ask("GET", path)
        return answer

    def get(self, path):
        return self._followed(self.ask("GET", path), path)

    def send(self, path, form=None, **fields):
        """A form, with the hidden fields of the page that it is on: by default, the one at that path."""
        hidden = [(name, value) for name, value in (form or self.get(path)).hidden() if name not in fields]
        return self._followed(self.ask("POST", path, [*hidden, *fields.items()]), path)

    def accept(self, link, password=PASSWORD):
        return self.send(link.removeprefix(self.url), new=password, again=password)


def custodian_of(federation, path, name="ines"):
    """Signed in to a new console of site north."""
    visitor = Visitor(start_console(federation, path))
    assert "Your password is set" in visitor.accept(invitation(federation, name)).text
    return visitor
