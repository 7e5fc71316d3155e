"""The command that writes a Mosquitto ACL from a network file."""

from collections import defaultdict
from typing import TYPE_CHECKING, Annotated

import typer

from voraswap_agent.cli.options import NetworkArgument, PrefixOption

if TYPE_CHECKING:
    from voraswap_protocol.network import Network


def acl(
    network: NetworkArgument,
    prefix: PrefixOption = None,
    emulator: Annotated[
        bool, typer.Option("--emulator", help="Add the login emulator, which speaks for every node and link.")
    ] = False,
) -> None:
    """Print a Mosquitto ACL for a network file.

    Each sender may write only its own topics.
    The logins are agent, viewer, node-NAME and link-ID, with names spelt as in topics.
    A file with sources adds the login source, which writes their topics.

    Example: voraswap acl examples/six-node.toml > voraswap.acl
    """
    import sys

    from voraswap_agent.cli.settings import load_network

    lines = ["# Written by `voraswap acl`. Whatever is not listed is denied."]
    for login, rules in _rules(load_network(network, prefix=prefix), emulator).items():
        lines += ["", f"user {login}", *(f"topic {rule}" for rule in rules)]
    # Topics are UTF-8, whatever the terminal's encoding is.
    sys.stdout.buffer.write("\n".join([*lines, ""]).encode())


def _rules(network: "Network", emulator: bool) -> dict[str, list[str]]:
    """Each login's rules. A name gets in only percent-encoded, so it can add no line and no wildcard."""
    from voraswap_agent.cli.settings import AGENT_LOGIN
    from voraswap_protocol.topics import Kind, Topics, encode

    topics = Topics(network.agent.prefix)
    senders: defaultdict[str, list[str]] = defaultdict(list)
    for node in network.links_at:
        senders[f"node-{encode(node)}"] += [
            f"read {topics.of(Kind.INSTRUCTION, node)}",
            f"write {topics.of(Kind.NODE_TELEMETRY, node)}",
        ]
    for route in network.chains.values():
        # A status can raise a chain's version, so only the chain's own nodes may send one.
        for node in route.nodes:
            senders[f"node-{encode(node)}"].append(f"write {topics.of(Kind.NODE_STATUS, node, route.name)}")
        senders[f"node-{encode(route.nodes[-1])}"].append(
            f"write {topics.of(Kind.CHAIN_TELEMETRY, route.name)}"
        )
    for name, link in network.link_names.items():
        # A link's controller has a login of its own, or is part of the node at either end.
        ends = [f"node-{encode(node)}" for node in network.links[link].between if node in network.links_at]
        for login in (f"link-{encode(link)}", *ends):
            senders[login].append(f"write {topics.of(Kind.LINK_TELEMETRY, name)}")
    # Even a reader sends itself a marker, to find the end of the retained messages.
    viewer = [f"read {topics.prefix}/#", f"write {topics.of(Kind.SYNC)}"]
    # A source's topic is printable, and matches none of ours.
    foreign = dict.fromkeys(source.topic for source in network.sources)
    viewer += [f"read {topic}" for topic in foreign]
    steering = [f"write {topics.of(kind)}" for kind in (Kind.INSTRUCTION, Kind.PLAN, Kind.AGENT_STATUS)]
    # To clear those of a chain that has ended.
    steering.append(f"write {topics.of(Kind.NODE_STATUS)}")
    logins = {AGENT_LOGIN: viewer + steering, "viewer": viewer, **senders}
    if foreign:
        logins["source"] = [f"write {topic}" for topic in foreign]
    if emulator:
        logins["emulator"] = list(dict.fromkeys(rule for rules in senders.values() for rule in rules))
    return logins
