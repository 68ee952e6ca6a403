import pytest
from hypothesis import HealthCheck, settings

from tests.federation import Federation

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")


@pytest.fixture
def federation(tmp_path):
    with Federation(tmp_path) as made:
        yield made
