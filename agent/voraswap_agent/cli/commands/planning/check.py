"""The command that checks a network file, and the broker that it would run on."""

from typing import TYPE_CHECKING, Annotated

from voraswap_agent.cli.options import BrokerOption, NetworkArgument, PrefixOption, quantity_option

if TYPE_CHECKING:
    from voraswap_protocol.mqtt.broker import Broker
    from voraswap_protocol.network import Network

_USUAL_S, _LONGEST_S = 3.0, 3600


def check(
    network: NetworkArgument,
    broker: BrokerOption = None,
    prefix: PrefixOption = None,
    seconds: Annotated[
        float | None,
        quantity_option(
            "time_s",
            "N",
            f"How long to listen; {_USUAL_S:g} by default. Without --broker, it tests the broker that "
            "the file or VORASWAP_BROKER sets.",
        ),
    ] = None,
) -> None:
    """Read a network file exactly as `run` does, and test a broker.

    It forecasts each chain as the agent would plan it, and says if a floor or secret key is out of reach,
    which is no failure. In a large file it plans only the first chains, and those that mind fidelity first.
    It chooses routes and shares for up to 12 chains, and of more it gives only the shortest routes.

    With --broker or --seconds it also connects, tries the rights and the retained messages that an agent
    needs, and says which links, nodes and chains are reporting and which unknown topics it hears. This
    disturbs no chain: it sends only under a random name, and leaves nothing retained. It exits with 1 if it
    cannot connect, a right is missing or the broker retains nothing; silence is no failure.

    Example: voraswap check examples/six-node.toml --broker mqtt://127.0.0.1:1883
    """
    from voraswap_agent.cli.settings import broker_of, load_network
    from voraswap_protocol.errors import InputError, printable

    if seconds is not None and not 0 < seconds <= _LONGEST_S:
        raise InputError(f"--seconds: should be above 0 and at most {_LONGEST_S}, not {seconds:g}.")
    loaded = load_network(network, log_warnings=False, broker=broker, prefix=prefix)
    target = broker_of(loaded.agent)
    print(printable(f"{network} {'can be used, but:' if loaded.warnings else 'is fine.'}"))
    for warning in loaded.warnings:
        print(f"  ! {warning}")
    _describe(loaded)
    if broker is not None or seconds is not None:
        _check_broker(loaded, target, seconds or _USUAL_S)


def _describe(network: "Network") -> None:
    from voraswap_agent.cli.views.check import forecast_lines, quick_to_plan
    from voraswap_agent.library.arranging import needs_arranging
    from voraswap_agent.library.previews import arrange_briefly
    from voraswap_protocol.errors import printable

    if needs_arranging(network):
        # The agent's first plans get only the file's budget, and so do these.
        found = arrange_briefly(network, patient=False)
        network = found.network if found else network
    # A forecast for shares that the chain will not have would mislead.
    unarranged = needs_arranging(network)
    planned = set() if unarranged else quick_to_plan(network)
    if not network.chains:
        print(
            f"  {len(network.nodes):,} nodes, {len(network.links):,} links and no chain: requests make them."
        )
    for route in network.chains.values():
        links = f"{len(route.links)} link{'s' * (len(route.links) != 1)}"
        ends = f"{route.nodes[0]} to {route.nodes[-1]}"
        if route.roams and (unarranged or route.repeaters):
            ends += " at the shortest" if unarranged else f" over {', '.join(route.repeaters)}"
        print(printable(f"  chain {route.name}: {ends}, {links}, {network.length_km(route):g} km"))
        if unarranged and route.roams:
            continue
        for line in forecast_lines(network, route, route.name in planned):
            print(printable(f"    {line}"))
    if unplanned := len(network.chains) - len(planned):
        print(f"  Chains not planned, to keep this quick: {unplanned:,}. `voraswap plan` plans them all.")
    # Where the agent chooses routes, an idle link is a spare, and no slip.
    for link in () if network.has_free_routes else network.links:
        if link not in network.chains_on:
            print(printable(f"  link {link} is on no chain"))
    for source in network.sources:
        silence = [f"heartbeat (down after {source.down_after_s:g} s)"] if source.down_after_s else []
        fields = ", ".join([*source.fields, *silence])
        print(printable(f"  {source.place}: {source.topic} gives a {source.subject.key}'s {fields}"))


def _check_broker(network: "Network", broker: "Broker", seconds: float) -> None:
    import sys

    from voraswap_agent.cli.lifetime import run_until_stopped
    from voraswap_agent.cli.views.check import show_findings
    from voraswap_agent.cli.views.progress import showing_progress
    from voraswap_agent.daemon.admin.probe import probe
    from voraswap_agent.daemon.admin.retention import Retention
    from voraswap_protocol.errors import BrokerError, printable

    async def listen() -> None:
        with showing_progress(f"Listening for {seconds:g} s"):
            findings = await probe(network, broker, seconds)
        login = f"as {broker.username}" if broker.username else "with no login"
        print(printable(f"Connected to {broker} {login}, under the prefix {network.agent.prefix}."))
        show_findings(findings, seconds)
        sys.stdout.flush()
        if findings.retention in (Retention.DROPPED, Retention.REFUSED):
            raise BrokerError(f"The broker at {broker} {findings.retention.value}")
        if findings.denied:
            raise BrokerError(
                "An agent could not steer with this login: nothing came back on "
                f"{', '.join(findings.denied)}. "
                "Let it write and read these topics, as `voraswap acl` does for the login agent."
            )

    run_until_stopped(listen(), must_finish=True)
