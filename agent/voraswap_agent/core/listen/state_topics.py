"""The topics on which a retained state may wait, for a broker that sends none to a wildcard."""

import re
from collections.abc import Iterator

from voraswap_protocol.network import Network
from voraswap_protocol.sources.source import Source
from voraswap_protocol.topics import Kind, Topics

_A_LEVEL = re.compile(r"topic\s*\[\s*(-?\d+)\s*\]")


def state_topics(network: Network, topics: Topics) -> list[str]:
    """As far as the file lets them be known."""
    return [
        *(topics.of(Kind.LINK_TELEMETRY, link) for link in network.links),
        *(topics.of(Kind.NODE_TELEMETRY, node) for node in network.nodes),
        *(topic for source in network.sources if "up" in source.fields for topic in _of(source, network)),
    ]


def _of(source: Source, network: Network) -> Iterator[str]:
    """A source's topics are known if its only wildcard, if any, is the level that holds the sender's id."""
    levels = source.topic.split("/")
    wild = [at for at, level in enumerate(levels) if level in ("+", "#")]
    level = _A_LEVEL.fullmatch(str(source.id))
    if not wild:
        yield source.topic
    elif len(wild) == 1 and level and int(level[1]) in (wild[0], wild[0] - len(levels)):
        for sender in (*source.ids, *network.named(source.subject.key)):
            if sender.isprintable() and not set(sender) & set("/+#"):
                yield "/".join([*levels[: wild[0]], sender, *levels[wild[0] + 1 :]])
