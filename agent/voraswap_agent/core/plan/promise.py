"""Whether a chain gets what it was promised. Searches, admission, troubles and answers all ask here."""

from typing import Literal

from voraswap_agent.core.estimate.outlook import Outlook
from voraswap_protocol.network import Route

Shortfall = Literal["rate", "floor", "key"]


def shortfalls(route: Route, gets: Outlook) -> list[Shortfall]:
    """What a chain asks for and does not get, by a forecast or by a measurement."""
    missed: dict[Shortfall, bool] = {
        "rate": gets.pairs_per_s < (route.min_pairs_per_s or 0),
        "floor": (gets.fidelity or 0) < (route.min_fidelity or 0),
        "key": route.objective == "key" and not gets.key_bits_per_s,
    }
    return [kind for kind, is_missed in missed.items() if is_missed]


def is_served(route: Route, gets: Outlook) -> bool:
    return gets.pairs_per_s > 0 and not shortfalls(route, gets)


def has_promise(route: Route) -> bool:
    return bool(route.min_pairs_per_s) or route.minds_fidelity
