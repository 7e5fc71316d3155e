"""A cluster of three NATS servers on loopback, each with MQTT switched on."""

import contextlib
import json
import shutil
import subprocess

import paho.mqtt.client as paho

from tests.rigs.brokers import free_port, wait_for

SERVER = shutil.which("nats-server") or shutil.which("nats-server", path="/usr/sbin")


@contextlib.contextmanager
def nats_cluster(folder):
    """Gives each server's process by its MQTT port, once all take clients."""
    assert SERVER, "This needs a NATS server. On Debian: apt install nats-server"
    free = set()
    while len(free) < 6:
        free.add(free_port())
    ports, routes = sorted(free)[:3], sorted(free)[3:]
    servers = {}
    with contextlib.ExitStack() as stack:
        for port, route in zip(ports, routes, strict=True):
            settings = {
                "server_name": f"server-{port}",
                "listen": "127.0.0.1:-1",
                "jetstream": {"store_dir": str(folder / f"store-{port}")},
                "cluster": {
                    "name": "lab",
                    "listen": f"127.0.0.1:{route}",
                    "routes": [f"nats://127.0.0.1:{other}" for other in routes],
                },
                "mqtt": {"listen": f"127.0.0.1:{port}", "stream_replicas": 3},
            }
            file = folder / f"nats-{port}.conf"
            file.write_text(json.dumps(settings, indent=1))
            command = [SERVER, "-c", file, "-l", file.with_suffix(".log")]
            servers[port] = stack.enter_context(subprocess.Popen(command))
            stack.callback(servers[port].kill)
        for port in ports:
            wait_for(lambda port=port: _takes_clients(port), 60)
        yield servers


def _takes_clients(port):
    """A server listens well before the cluster has elected the leaders that MQTT needs."""
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    with contextlib.suppress(OSError):
        client.connect("127.0.0.1", port, keepalive=5)
        while not client.is_connected() and client.loop(0.1) == paho.MQTT_ERR_SUCCESS:
            pass
    connected = client.is_connected()
    client.disconnect()
    return connected
