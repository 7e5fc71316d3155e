"""Plans for a network's own figures."""

from dataclasses import replace

from voraswap_agent.core.plan.planner import patient_settings, plan_from_file
from voraswap_agent.library.arranging import arranged, planned
from voraswap_protocol.errors import InputError, nearest
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Network, Route


def plan_network(network: Network, chain: str | None = None) -> dict[str, Plan]:
    """Each chain's plan, by its name, as `voraswap plan` prints them. With `chain`, only that one's."""
    if chain is None:
        return dict(planned(checked(network)).plans)
    name = checked(network).chain(chain, "chain").name
    return {name: plan_from_file(replace(arranged(network), agent=patient_settings(network)), name)}


def checked(network: object) -> Network:
    if not isinstance(network, Network):
        raise InputError(
            f"network: should be a Network, not a {type(network).__name__}. "
            "Make one with read_network or parse_network."
        )
    return network


def one_chain(network: Network, name: str | None) -> Route:
    """The chain that was named, or the only one."""
    if not checked(network).chains:
        raise InputError("network: has no chain to run. Add a [chains.NAME] table with its two ends.")
    if name is None and len(network.chains) > 1:
        raise InputError(f"chain: is needed, as the file has several. {nearest('', network.chains)}")
    return network.chain(next(iter(network.chains)) if name is None else name, "chain")
