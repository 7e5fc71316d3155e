"""The command that checks a network file, and the broker that it would run on."""

from voraswap_agent.cli.options import NetworkArgument


def check(network: NetworkArgument) -> None:
    """Read a network file exactly as `run` does.

    Example: voraswap check examples/six-node.toml
    """
    from voraswap_agent.cli.settings import broker_of, load_network
    from voraswap_protocol.errors import printable

    loaded = load_network(network)
    broker_of(loaded.agent)
    print(printable(f"{network} is fine."))
    for route in loaded.chains.values():
        links = f"{len(route.links)} link{'s' * (len(route.links) != 1)}"
        ends = f"{route.nodes[0]} to {route.nodes[-1]}"
        print(printable(f"  chain {route.name}: {ends}, {links}, {loaded.length_km(route):g} km"))
    for link in loaded.links:
        if link not in loaded.chains_on:
            print(printable(f"  link {link} is on no chain"))
    for source in loaded.sources:
        fields = ", ".join(source.fields)
        print(printable(f"  {source.place}: {source.topic} gives a {source.subject.key}'s {fields}"))
