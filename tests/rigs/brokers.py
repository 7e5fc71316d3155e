"""Real brokers on loopback, and a plain paho client that knows nothing of voraswap."""

import asyncio
import contextlib
import getpass
import json
import socket
import subprocess
import threading
import time

import paho.mqtt.client as paho

from voraswap_agent.daemon.embedded.broker import embedded_broker
from voraswap_agent.daemon.embedded.servers import find_mosquitto

MOSQUITTO = find_mosquitto()


def wait_for(condition, timeout_s=20):
    """Poll until the condition gives something true, and return that."""
    deadline = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return found


async def until(condition, timeout_s=20):
    """`wait_for`, inside an event loop."""
    deadline = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        await asyncio.sleep(0.01)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    """A Mosquitto without persistence, which can be killed and started again on its port."""

    def __init__(self, folder, settings="allow_anonymous true", port=None):
        self.port = port or free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._file = folder / f"mosquitto-{self.port}.conf"
        self._file.write_text(
            f"user {getpass.getuser()}\nset_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{settings}\n"
        )

    def start(self):
        self.process = subprocess.Popen([MOSQUITTO, "-c", self._file], stderr=subprocess.DEVNULL)
        wait_for(lambda: listens(self.port))
        return self

    def stop(self, *_):
        self.process.kill()
        self.process.wait()

    __enter__, __exit__ = start, stop


@contextlib.contextmanager
def embedded():
    """The embedded broker on a free port, outside any event loop. Gives its URL."""
    with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
        life = embedded_broker(port=0)
        broker = runner.run(life.__aenter__())
        try:
            yield str(broker)
        finally:
            runner.run(life.__aexit__(None, None, None))


class Observer:
    """Hears everything under a prefix. Topics are given without it; payloads are JSON, or None if empty."""

    def __init__(self, url, prefix="voraswap/v1"):
        self.prefix = prefix
        self.heard = []
        self.latest = {}
        subscribed = threading.Event()
        self.client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.reconnect_delay_set(0.1, 0.2)
        client.on_connect = lambda *_: client.subscribe(f"{prefix}/#", 1)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = self._hear
        client.connect("127.0.0.1", int(url.rpartition(":")[2]))
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.loop_start()
        assert subscribed.wait(20)

    def _hear(self, client, userdata, message):
        topic = message.topic.removeprefix(f"{self.prefix}/")
        try:
            payload = json.loads(message.payload) if message.payload else None
        except ValueError:
            payload = message.payload
        self.heard.append((topic, payload))
        self.latest[topic] = payload

    def publish(self, topic, payload, retain=False):
        raw = payload if isinstance(payload, bytes) else json.dumps(payload)
        self.client.publish(f"{self.prefix}/{topic}", raw, qos=1, retain=retain).wait_for_publish(20)

    def wait(self, topic, condition=bool, timeout_s=20):
        """Wait until a topic's latest payload meets a condition, and return it."""
        return wait_for(lambda: (last := self.latest.get(topic)) and condition(last) and last, timeout_s)

    def all(self, topic):
        return [payload for heard, payload in list(self.heard) if heard == topic]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()
