import os

import pytest
from hypothesis import HealthCheck, settings

from fedglm import FedGLMError
from fedglm_common.wire.client import SiteClient
from tests import mariadb, postgres
from tests.federation import Federation
from tests.hosts import require
from tests.hubs import HubFederation

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def own_folders(tmp_path_factory):
    """The user's home is not used, and neither their hub nor a proxy of this machine is dialled."""
    os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.mktemp("state"))
    os.environ["XDG_CONFIG_HOME"] = str(tmp_path_factory.mktemp("config"))
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        del os.environ[name]


@pytest.fixture
def federation(tmp_path):
    with Federation(tmp_path) as made:
        yield made


@pytest.fixture
def hub(tmp_path):
    with HubFederation(tmp_path) as made:
        yield made


@pytest.fixture
def wire(monkeypatch):
    """Every request, response and error of every call, from analysts and sites alike."""
    messages, call = [], SiteClient.call

    def record(self, method, request, *arguments, **named):
        messages.append((method, self._site.name, request))
        try:
            response = call(self, method, request, *arguments, **named)
        except FedGLMError as error:
            messages.append(("error", self._site.name, error.with_private().encode()))
            raise
        messages.append((f"{method} response", self._site.name, response))
        return response

    monkeypatch.setattr(SiteClient, "call", record)
    return messages


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    from tests.cluster import Dask  # which is slow to load

    with Dask(tmp_path_factory.mktemp("dask")) as made:
        made.scale(2)
        yield made


@pytest.fixture(scope="session")
def postgres_url():
    if not postgres.binaries():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("PostgreSQL is absent: apt-get install postgresql")
    with postgres.server() as url:
        yield url


@pytest.fixture(scope="session")
def mariadb_url():
    require("mariadbd", "mariadb-install-db")
    with mariadb.server() as url:
        yield url
