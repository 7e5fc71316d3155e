"""The private parts of paho and aiomqtt that `mqtt/client.py` and `mqtt/reader.py` use or override.

An override of a method that a library has renamed is never called, and nothing else would say so.
Run this before widening either pin in pyproject.toml.
"""

import ast
import asyncio
import inspect
from pathlib import Path

import aiomqtt
import paho.mqtt.client as paho
import pytest

from voraswap_protocol.mqtt import client, reader

# A method's parameters, or an attribute's type.
PARTS = {
    "aiomqtt.Client._client": paho.Client,
    "aiomqtt.Client._connected": asyncio.Future,
    "aiomqtt.Client._disconnected": asyncio.Future,
    "aiomqtt.Client._loop": asyncio.AbstractEventLoop,
    "aiomqtt.Client._on_disconnect": "client userdata flags reason_code properties",
    "aiomqtt.Client._on_message": "client userdata message",
    "aiomqtt.Client._on_publish": "client userdata mid reason_code properties",
    "aiomqtt.Client._on_socket_register_write": "client userdata sock",
    "paho.Client._create_socket": "",
    "paho.Client._sock_close": "",
    "paho.Client._sock_recv": "bufsize",
    "paho.Client.loop_read": "max_packets",  # public, but the reader replaces it
    "paho.MQTTMessage._topic": bytes,
}
OWNERS = {
    # Nothing connects: a client only does so when it is entered.
    "aiomqtt.Client": lambda: aiomqtt.Client("127.0.0.1"),
    "paho.Client": lambda: paho.Client(paho.CallbackAPIVersion.VERSION2),
    "paho.MQTTMessage": paho.MQTTMessage,
}


@pytest.mark.parametrize("name", PARTS)
async def test_a_private_part_is_as_we_use_it(name):
    kind, _, attribute = name.rpartition(".")
    owner, expected = OWNERS[kind](), PARTS[name]
    assert hasattr(owner, attribute), f"{name} is gone"
    part = getattr(owner, attribute)
    if isinstance(expected, type):
        assert isinstance(part, expected), f"{name} has changed its type"
    else:
        assert list(inspect.signature(part).parameters) == expected.split(), f"{name} has other parameters"
        assert not inspect.iscoroutinefunction(part), f"{name} has become a coroutine"
    if attribute.startswith("_on_"):
        assert getattr(owner._client, attribute.removeprefix("_")) == part, f"paho no longer calls {name}"


async def test_the_list_has_every_private_part_that_we_touch():
    touched = set()
    for module in (client, reader):
        for node in ast.walk(ast.parse(Path(module.__file__).read_text())):
            if isinstance(node, ast.Attribute | ast.FunctionDef | ast.AsyncFunctionDef):
                touched.add(node.attr if isinstance(node, ast.Attribute) else node.name)
    # This also finds a name of ours that a new release happens to take for itself.
    theirs = {name for make in OWNERS.values() for name in dir(make()) if not name.endswith("__")}
    private = {name for name in touched & theirs if name.startswith("_")}
    assert private <= {name.rpartition(".")[2] for name in PARTS}
