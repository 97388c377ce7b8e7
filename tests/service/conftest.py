import pytest

from testing.needs import program
from testing.rig import Mosquitto, Subscriber


@pytest.fixture
def mosquitto():
    program("mosquitto")


@pytest.fixture
async def broker(mosquitto, tmp_path):
    async with Mosquitto(tmp_path) as running:
        yield running


@pytest.fixture
async def heard(broker):
    async with Subscriber(broker.port) as subscriber:
        yield subscriber
