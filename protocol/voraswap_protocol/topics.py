"""Topics: how names go into them, and what a received one means."""

import re
from enum import Enum
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import quote, unquote

from voraswap_protocol.errors import InputError, quoted
from voraswap_protocol.values import normal_name

DEFAULT_PREFIX = "voraswap/v1"


class Kind(Enum):
    """Each kind of topic, as its pattern under the prefix."""

    LINK_TELEMETRY = "links/{link}/telemetry"
    NODE_TELEMETRY = "nodes/{node}/telemetry"
    CHAIN_TELEMETRY = "chains/{chain}/telemetry"
    INSTRUCTION = "nodes/{node}/instructions/{chain}"
    NODE_STATUS = "nodes/{node}/status/{chain}"
    PLAN = "chains/{chain}/plan"
    REQUEST = "chains/{chain}/request"
    ANSWER = "chains/{chain}/answer"
    ROUTES = "groups/{group}/routes"
    AGENT_STATUS = "agents/{agent}/status"
    SYNC = "agents/{agent}/sync"

    # Enum's own hash is written in Python, and each message looks its kind up several times.
    __hash__ = object.__hash__


TELEMETRY = (Kind.LINK_TELEMETRY, Kind.NODE_TELEMETRY, Kind.CHAIN_TELEMETRY)

# Whoever can publish can invent topics, so only so many are remembered, and no long one: 15 MB at most.
_REMEMBERED, _LONGEST_REMEMBERED = 8192, 200

_PLAIN_NAME = re.compile(r"[A-Za-z0-9_-]+")
_LEVELS = {kind: kind.value.split("/") for kind in Kind}
_KINDS = {(levels[0], levels[2], len(levels)): kind for kind, levels in _LEVELS.items()}


class Address(NamedTuple):
    """A topic, taken apart."""

    kind: Kind
    name: str
    """The link, node, chain, group or agent in its second level."""
    chain: str
    """The chain in its fourth level, or empty."""


class Publish(NamedTuple):
    """A message to send."""

    topic: str
    payload: bytes
    qos: int = 1
    retain: bool = False


def encode(name: str) -> str:
    """A name as one topic level: every byte outside A-Z a-z 0-9 _ - is percent-encoded."""
    if _PLAIN_NAME.fullmatch(name):
        return name
    return quote(normal_name(name), safe="").replace(".", "%2E").replace("~", "%7E")


def _decode(level: str) -> str:
    return normal_name(unquote(level))


class Topics:
    """The topics under one prefix."""

    def __init__(self, prefix: str = DEFAULT_PREFIX, where: str = "prefix") -> None:
        self.prefix = prefix.rstrip("/")
        if not re.fullmatch(r"[^\s+#$*>][^\s+#*>]{0,199}", self.prefix) or not self.prefix.isprintable():
            raise InputError(
                f"{where}: {quoted(prefix)} cannot start a topic. Use up to 200 characters without "
                f"spaces or any of + # * > $, such as {DEFAULT_PREFIX}."
            )

    def of(self, kind: Kind, name: str | None = None, chain: str | None = None) -> str:
        """A topic. A name that is left out becomes a wildcard, which makes it a filter."""
        levels = [self.prefix, *_LEVELS[kind]]
        levels[2] = "+" if name is None else encode(name)
        if len(levels) == 5:
            levels[4] = "+" if chain is None else encode(chain)
        return "/".join(levels)

    def is_control(self, topic: str) -> bool:
        """Whether a topic is ours and carries no telemetry. It is quick, as it sorts every message."""
        telemetry = topic.endswith("/telemetry") and topic.count("/", len(self.prefix)) == 3
        return not telemetry and self.parse(topic) is not None

    def parse(self, topic: str) -> Address | None:
        """What a topic is about, or None if it is not one of ours."""
        return (_remembered if len(topic) <= _LONGEST_REMEMBERED else _parse)(self.prefix, topic)


def _parse(prefix: str, topic: str) -> Address | None:
    if not topic.startswith(f"{prefix}/"):
        return None
    levels = topic[len(prefix) + 1 :].split("/")
    kind = _KINDS.get((levels[0], levels[2], len(levels))) if len(levels) > 2 else None
    if kind is None or not all(levels):
        return None
    return Address(kind, _decode(levels[1]), _decode(levels[3]) if len(levels) == 4 else "")


_remembered = lru_cache(_REMEMBERED)(_parse)
