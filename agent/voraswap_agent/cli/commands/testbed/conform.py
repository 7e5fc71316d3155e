"""The command that plays the agent against a node's software."""

from typing import TYPE_CHECKING, Annotated

import typer

from voraswap_agent.cli.options import BrokerOption, JsonOption, NetworkArgument, quantity_option

if TYPE_CHECKING:
    from voraswap_protocol.network import Network, Route

_PREFIX = "voraswap/conform"


def conform(
    network: NetworkArgument,
    node: Annotated[str, typer.Option("--node", metavar="NAME", help="The node to check.")],
    broker: BrokerOption = None,
    chain: Annotated[
        str | None, typer.Option(metavar="NAME", help="The chain to use; the node's first by default.")
    ] = None,
    prefix: Annotated[
        str, typer.Option(metavar="TOPIC", help="What the checks' topics start with. Never the live prefix.")
    ] = _PREFIX,
    wait: Annotated[float, quantity_option("time_s", "N", "Seconds to wait for the node to turn up.")] = 30,
    as_json: JsonOption = False,
) -> None:
    """Play the agent against your node, and report what it gets wrong.

    Start the node with the prefix voraswap/conform. It is told to run and to stop plans.

    Example: voraswap conform examples/six-node.toml --node r2 --broker mqtt://127.0.0.1:1883
    """
    import json
    import sys

    from voraswap_agent.cli.lifetime import run_until_stopped
    from voraswap_agent.cli.settings import broker_of, load_network
    from voraswap_agent.core.plan.parts import parts
    from voraswap_agent.core.plan.planner import plan_from_file
    from voraswap_protocol.errors import InputError, printable
    from voraswap_protocol.network_file import read_network
    from voraswap_protocol.topics import Topics
    from voraswap_protocol.values import MAX_SECONDS, normal_name
    from voraswap_testbed.conformance import Verdict, examine
    from voraswap_testbed.examiner import Examiner

    if not 0 < wait <= MAX_SECONDS:
        raise InputError(f"--wait: should be above 0 and at most {MAX_SECONDS:g}, not {wait:g}.")
    topics, loaded, node = Topics(prefix, "--prefix"), load_network(network, broker=broker), normal_name(node)
    # The file's own prefix, as VORASWAP_PREFIX may be set for the node that is being checked.
    if topics.prefix == Topics(read_network(network).agent.prefix).prefix:
        raise InputError(
            f"--prefix: {topics.prefix} is the file's live prefix, and the checks would stop its chain. "
            "Choose a prefix that nothing else uses."
        )
    route, address = _chain_of(loaded, node, chain), broker_of(loaded.agent)
    part = parts(plan_from_file(loaded, route.name))[node]
    verdicts: list[Verdict] = []
    passed = False

    async def check() -> None:
        nonlocal passed
        examiner = Examiner(address, topics, node, route.name, loaded.agent.rollout_timeout_s)
        async with examiner.connected():
            waiting = f"Waiting for node {node} of chain {route.name} on {address}, prefix {topics.prefix}"
            print(printable(waiting), file=sys.stderr, flush=True)
            async for verdict in examine(examiner, part, wait, loaded.nodes[node].can):
                verdicts.append(verdict)
                if not as_json:
                    line = f"{verdict.result:8} {verdict.check}{verdict.detail and ': '}{verdict.detail}"
                    print(printable(line), flush=True)
            passed = all(verdict.result == "passed" for verdict in verdicts)

    run_until_stopped(check())
    if as_json:
        result = {"node": node, "chain": route.name, "prefix": topics.prefix, "passed": passed}
        print(json.dumps({**result, "checks": [verdict._asdict() for verdict in verdicts]}))
    else:
        print(printable(f"Node {node} {'passed every check' if passed else 'did not pass every check'}."))
    # Checks that were cut short have not passed, so Ctrl-C gives 1 too.
    raise typer.Exit(0 if passed else 1)


def _chain_of(network: "Network", node: str, chain: str | None) -> "Route":
    from voraswap_protocol.errors import InputError, nearest, quoted

    routes = list(network.chains.values()) if chain is None else [network.chain(chain)]
    for route in routes:
        if node in route.nodes:
            return route
    known = dict.fromkeys(name for route in routes for name in route.nodes)
    where = "any chain" if chain is None else f"chain {quoted(chain)}"
    raise InputError(f"--node: {quoted(node)} is not on {where}. {nearest(node, known)}")
