"""Telemetry for `many_chains_text`, written straight to a loopback socket: client libraries are too slow."""

import socket
import time

import numpy as np

from tests.rigs.networks import chain_network

_CONNECT = b"\x10\x11\x00\x04MQTT\x04\x02\x00\x00\x00\x05flood"
_BATCH = 250


def _packet(topic, payload):
    body = len(topic).to_bytes(2, "big") + topic + payload
    length = bytes([len(body)]) if len(body) < 128 else bytes([len(body) & 127 | 128, len(body) >> 7])
    return b"\x30" + length + body


def telemetry_batches(chains, count, unknown_every=0):
    """Steady, noisy windows for each link in turn. Every `unknown_every`-th is for an unheard-of link."""
    links = list(chain_network().links.values())
    index = np.arange(count) % (5 * chains)
    attempts = np.array([round(0.375 * link.attempt_rate_hz) for link in links])[index % 5]
    successes = np.random.default_rng(1).binomial(
        attempts, np.array([link.success for link in links])[index % 5]
    )
    template = b'{"time": %d, "window_s": 0.25, "attempts": %d, "successes": %d, "memory_seconds": 0.375}'
    packets = []
    for number, (link, tried, made) in enumerate(
        zip(index.tolist(), attempts.tolist(), successes.tolist(), strict=True)
    ):
        name = (
            b"x%d" % number if unknown_every and number % unknown_every == 0 else b"c%dl%d" % divmod(link, 5)
        )
        packets.append(
            _packet(b"voraswap/v1/links/%s/telemetry" % name, template % (10**9 + number, tried, made))
        )
    return [b"".join(packets[start : start + _BATCH]) for start in range(0, count, _BATCH)]


def flood(url, batches, per_s):
    """Send the batches at this many messages a second, if the broker allows. Returns the seconds."""
    with socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2])), timeout=30) as line:
        line.sendall(_CONNECT)
        line.recv(4)
        start = time.monotonic()
        for number, batch in enumerate(batches):
            time.sleep(max(start + number * _BATCH / per_s - time.monotonic(), 0))
            line.sendall(batch)
        # The answer to a ping shows that the broker has taken all before it.
        line.sendall(b"\xc0\x00")
        line.recv(2)
        return time.monotonic() - start
