"""JSON Schemas and an AsyncAPI document, made from the models: `python -m voraswap_protocol.schemas DIR`."""

import json
import re
import sys
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from voraswap_protocol import messages
from voraswap_protocol.messages.payloads import Message
from voraswap_protocol.network.tables import NetworkFile
from voraswap_protocol.topics import DEFAULT_PREFIX, TELEMETRY, Kind


class Marker(Message):
    """What a client sends to itself, to find the end of the retained messages."""

    marker: str
    """Random text."""


class _Channel(NamedTuple):
    model: type[BaseModel]
    action: str
    """What the agent does with it."""
    description: str


_CHANNELS = {
    Kind.LINK_TELEMETRY: _Channel(messages.LinkTelemetry, "receive", "From the link's controller."),
    Kind.NODE_TELEMETRY: _Channel(messages.NodeTelemetry, "receive", "From the node."),
    Kind.CHAIN_TELEMETRY: _Channel(messages.ChainTelemetry, "receive", "From the route's last node."),
    Kind.INSTRUCTION: _Channel(messages.Instruction, "send", "To the node. An empty payload is a stop."),
    Kind.NODE_STATUS: _Channel(messages.NodeStatus, "receive", "From the node, after every instruction."),
    Kind.PLAN: _Channel(messages.Plan, "send", "For people and tools."),
    Kind.REQUEST: _Channel(
        messages.Request, "receive", "From an application. An empty payload withdraws it."
    ),
    Kind.ANSWER: _Channel(messages.Answer, "send", "To the application."),
    Kind.ROUTES: _Channel(messages.GroupRoutes, "send", "For other agents, people and tools."),
    Kind.AGENT_STATUS: _Channel(messages.AgentStatus, "send", "Every second, and as the agent's will."),
    Kind.SYNC: _Channel(Marker, "send", "From the agent to itself. Others ignore it."),
}


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: object) -> bool:
        """A field's title would only repeat its name."""
        return False


def _schema(model: type[BaseModel]) -> dict[str, Any]:
    return {"$schema": _Generator.schema_dialect, **model.model_json_schema(schema_generator=_Generator)}


def _asyncapi() -> dict[str, Any]:
    references, shared = models_json_schema(
        [(channel.model, "validation") for channel in _CHANNELS.values()],
        ref_template="#/components/schemas/{model}",
        schema_generator=_Generator,
    )
    channels, operations = {}, {}
    for kind in Kind:
        name, (model, action, description) = kind.name.lower(), _CHANNELS[kind]
        channels[name] = {
            "address": f"{DEFAULT_PREFIX}/{kind.value}",
            "description": description,
            "parameters": {
                word: {"description": f"The {word}'s name, percent-encoded outside A-Z a-z 0-9 _ -."}
                for word in re.findall(r"{(\w+)}", kind.value)
            },
            "messages": {name: {"payload": references[model, "validation"]}},
        }
        delivery = {"qos": 0 if kind in TELEMETRY else 1, "retain": kind not in (*TELEMETRY, Kind.SYNC)}
        operations[name] = {
            "action": action,
            "channel": {"$ref": f"#/channels/{name}"},
            "bindings": {"mqtt": delivery},
        }
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "voraswap agent",
            "version": DEFAULT_PREFIX.rpartition("/")[2],
            "description": "What the agent sends and receives. Addresses have the default prefix.",
        },
        "defaultContentType": "application/json",
        "servers": {"embedded": {"host": "127.0.0.1:1883", "protocol": "mqtt", "protocolVersion": "3.1.1"}},
        "channels": channels,
        "operations": operations,
        "components": {"schemas": shared["$defs"]},
    }


def documents() -> dict[str, str]:
    """Each file's name and text."""
    made = {kind.name.lower().replace("_", "-"): _schema(_CHANNELS[kind].model) for kind in Kind}
    made |= {"network-file": _schema(NetworkFile), "asyncapi": _asyncapi()}
    return {f"{name}.json": json.dumps(made[name], indent=2, ensure_ascii=False) + "\n" for name in made}


if __name__ == "__main__":
    for file, text in documents().items():
        Path(sys.argv[1], file).write_text(text, encoding="utf-8")
