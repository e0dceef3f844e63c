import pytest
from hypothesis import HealthCheck, settings

from tests.support.mosquitto import Mosquitto

pytest.register_assert_rewrite("tests.faults.trial", "tests.support.in_process")

# The same examples on every run and machine, however loaded it is.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def broker(tmp_path_factory):
    """A running Mosquitto of the test's own."""
    with Mosquitto(tmp_path_factory.mktemp("mosquitto")) as mosquitto:
        yield mosquitto
