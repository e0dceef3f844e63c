import pytest

from tests.faults.trial import SOAK
from tests.support.mosquitto import Mosquitto
from tests.support.rabbitmq import RabbitMQ


@pytest.fixture(params=[Mosquitto, RabbitMQ] if SOAK else [Mosquitto])
def each_broker(request, tmp_path_factory):
    """A running broker with its default window. RabbitMQ starts slowly, so only the soak has it."""
    with request.param(tmp_path_factory.mktemp("broker")) as broker:
        yield broker
