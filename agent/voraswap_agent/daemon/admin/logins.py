"""What each login may read and write on a broker."""

from collections import defaultdict

from voraswap_protocol.network import Network
from voraswap_protocol.topics import Kind, Topics, encode


def written_by_agent(network: Network) -> list[Kind]:
    """It writes to a request's topic only to clear one that is over."""
    return [
        *(Kind.INSTRUCTION, Kind.PLAN, Kind.AGENT_STATUS),
        *([Kind.ROUTES] if network.is_arranged else []),
        *([Kind.ANSWER, Kind.REQUEST] if network.agent.requests else []),
    ]


def rules_of(network: Network, agent: str, *, emulator: bool) -> dict[str, list[str]]:
    """Each login's rules. A name gets in only percent-encoded, so it can add no line and no wildcard."""
    topics = Topics(network.agent.prefix)
    senders = _senders(network, topics)
    # Even a reader sends itself a marker, to find the end of the retained messages.
    viewer = [f"read {topics.prefix}/#", f"write {topics.of(Kind.SYNC)}"]
    # A source's topic is printable, and matches none of ours.
    foreign = dict.fromkeys(source.topic for source in network.sources)
    viewer += [f"read {topic}" for topic in foreign]
    # Nodes' statuses too, to clear those of a chain that has ended.
    steering = [f"write {topics.of(kind)}" for kind in (*written_by_agent(network), Kind.NODE_STATUS)]
    logins = {agent: viewer + steering, "viewer": viewer, **senders}
    if network.agent.requests:
        # Its own request, coming back, tells it which answers are older.
        logins["application"] = [f"readwrite {topics.of(Kind.REQUEST)}", f"read {topics.of(Kind.ANSWER)}"]
    if foreign:
        logins["source"] = [f"write {topic}" for topic in foreign]
    if emulator:
        logins["emulator"] = list(dict.fromkeys(rule for rules in senders.values() for rule in rules))
    return logins


def _senders(network: Network, topics: Topics) -> dict[str, list[str]]:
    nodes = dict.fromkeys([*network.links_at, *(network.groups if network.has_free_routes else ())])
    senders: defaultdict[str, list[str]] = defaultdict(list)
    for node in nodes:
        rules = senders[f"node-{encode(node)}"]
        rules += [
            f"read {topics.of(Kind.INSTRUCTION, node)}",
            f"write {topics.of(Kind.NODE_TELEMETRY, node)}",
        ]
        if network.agent.requests:
            # A requested chain may have any name, and may end anywhere.
            rules += [
                f"write {topics.of(Kind.NODE_STATUS, node)}",
                f"write {topics.of(Kind.CHAIN_TELEMETRY)}",
            ]
    for route in () if network.agent.requests else network.chains.values():
        # A status can raise a chain's version, so only the nodes that may be on its route may send one.
        group = network.groups.get(route.nodes[0])
        for node in [one for one in nodes if network.groups[one] == group] if route.roams else route.nodes:
            senders[f"node-{encode(node)}"].append(f"write {topics.of(Kind.NODE_STATUS, node, route.name)}")
        senders[f"node-{encode(route.nodes[-1])}"].append(
            f"write {topics.of(Kind.CHAIN_TELEMETRY, route.name)}"
        )
    for name, link in network.link_names.items():
        # A link's controller has a login of its own, or is part of the node at either end.
        ends = [f"node-{encode(node)}" for node in network.links[link].between if node in nodes]
        for login in (f"link-{encode(link)}", *ends):
            senders[login].append(f"write {topics.of(Kind.LINK_TELEMETRY, name)}")
    return senders
