import contextlib

import pytest

from tests.rigs.brokers import free_port
from voraswap_agent.daemon.embedded.broker import embedded_broker


@pytest.fixture(params=["amqtt", "mosquitto"])
def restartable(request, monkeypatch):
    """A broker's URL, and a function whose `async with` block is one life of an empty broker there."""
    if request.param == "amqtt":
        monkeypatch.setenv("VORASWAP_EMBEDDED_BROKER", "amqtt")
        port = free_port()
        return f"mqtt://127.0.0.1:{port}", lambda: embedded_broker(port=port)
    server = request.getfixturevalue("mosquitto")
    server.stop()

    @contextlib.asynccontextmanager
    async def life():
        with server:
            yield

    return server.url, life
