"""What a valid network file says that its author may not mean."""

from collections.abc import Iterator, Sequence

from voraswap_protocol.errors import place, quoted, stray_space
from voraswap_protocol.network.network import Network
from voraswap_protocol.network.tables import NetworkFile
from voraswap_protocol.network.topology import DOUBTFUL_RATE_HZ

_LOSS_KEYS = ("attenuation_db_per_km", "memory_efficiency", "detector_efficiency")
_SWAP_KEYS = ("swap_success", "swap_fidelity", "swap_s")
_MOST_NAMED = 6


def doubts(file: NetworkFile, network: Network) -> Iterator[str]:
    """One warning for each kind of doubt, however many tables raise it."""
    yield from _ignored_loss(file)
    yield from _ignored_swaps(file, network)
    yield from _assumed_rates(file, network)
    yield from _impossible_errors(network)
    yield from _repeated_links(file, network)
    # A link that is named after its ends would only repeat them.
    names = [*network.nodes, *(link.id for link in file.links if link.id), *network.chains]
    if spaced := [sentence for name in names if (sentence := stray_space(name))]:
        yield f"The name {' '.join(spaced[:_MOST_NAMED])} Topics and messages must have it too, so remove it."


def _ignored(keys: Sequence[str]) -> str:
    more = f" and {len(keys) - _MOST_NAMED:,} more" if len(keys) > _MOST_NAMED else ""
    return f"{', '.join(keys[:_MOST_NAMED])}{more}: {'is' if len(keys) == 1 else 'are'} ignored"


def _ignored_loss(file: NetworkFile) -> Iterator[str]:
    by_own: list[str] = []
    by_default: list[str] = []
    for index, link in enumerate(file.links):
        keys = [place(["links", index, key]) for key in _LOSS_KEYS if key in link.model_fields_set]
        (by_default if link.success is None else by_own).extend(keys)
    if by_default and file.defaults.success is not None:
        yield (
            f"{_ignored(by_default)}, as success under [defaults] takes the place of loss and efficiencies. "
            "Move success to the links that it is meant for."
        )
    if by_own:
        yield f"{_ignored(by_own)}, as the link gives its success. Remove one or the other."
    unused = [f"defaults.{key}" for key in _LOSS_KEYS if key in file.defaults.model_fields_set]
    if unused and (file.defaults.success is not None or all(link.success is not None for link in file.links)):
        yield f"{_ignored(unused)}, as success is given for every link. Remove one or the other."


def _ignored_swaps(file: NetworkFile, network: Network) -> Iterator[str]:
    repeaters = {node for route in network.chains.values() for node in route.repeaters}
    keys = [
        place(["nodes", name, key])
        for name, node in file.nodes.items()
        for key in _SWAP_KEYS
        if key in node.model_fields_set
        and name in network.links_at
        and name not in repeaters
        and not network.has_free_routes
        and not (key == "swap_fidelity" and "purify" in network.nodes[name].can)
    ]
    if keys:
        yield f"{_ignored(keys)}, as a node at the end of a chain does not swap."


def _impossible_errors(network: Network) -> Iterator[str]:
    """With x = y, bit flips are half X and half Y errors, and a Y error shows in the X basis too."""
    if ids := [quoted(link.id) for link in network.links.values() if link.bias < -1 / 3 - 1e-9]:
        yield (
            f"On {', '.join(ids[:_MOST_NAMED])}, error_z is over twice error_x, which no pair with y = x "
            "can have. Without purifying the forecast key holds, but the fidelity is too high. "
            "If you can, exchange the names of the two bases."
        )


def _repeated_links(file: NetworkFile, network: Network) -> Iterator[str]:
    tables = zip(network.links.values(), file.links, strict=True)
    if ids := [
        quoted(link.id) for link, table in tables if not table.id and link.id != "-".join(link.between)
    ]:
        yield f"Links {', '.join(ids[:_MOST_NAMED])} run beside others. If that is meant, give each an id."


def _assumed_rates(file: NetworkFile, network: Network) -> Iterator[str]:
    short = [
        link
        for link, table in zip(network.links.values(), file.links, strict=True)
        if not (table.attempt_rate_hz or file.defaults.attempt_rate_hz)
        and link.attempt_rate_hz > DOUBTFUL_RATE_HZ
        and link.id in network.chains_on
    ]
    if short:
        link = max(short, key=lambda link: link.attempt_rate_hz)
        others = f", and on {len(short) - 1:,} more under 400 m" if len(short) > 1 else ""
        yield (
            f"Link {quoted(link.id)} is only {link.length_km * 1000:g} m long, so its attempt rate is "
            f"assumed to be {link.attempt_rate_hz / 1e6:.3g} MHz. Few memories are that fast, and the "
            f"forecast may be far too high. Set attempt_rate_hz on it{others}."
        )
