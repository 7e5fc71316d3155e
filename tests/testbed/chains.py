"""Networks and parts for the testbed's tests, made without the agent so that they can judge it."""

from voraswap_protocol import Part, Side
from voraswap_protocol.network_file import parse_network
from voraswap_testbed import Bench, Emulator

SIX_NODE_KM = (32, 18, 35, 16, 24)


def line(lengths_km=SIX_NODE_KM, more="", **defaults):
    """Nodes n0, n1, … in a row, with the chain "main" along them."""
    defaults = {"memories": 6, "coherence_s": 0.01} | defaults
    text = "[defaults]\n" + "".join(f"{key} = {value}\n" for key, value in defaults.items())
    for index, length_km in enumerate(lengths_km):
        text += f'[[links]]\nbetween = ["n{index}", "n{index + 1}"]\nlength_km = {length_km}\n'
    route = [f"n{index}" for index in range(len(lengths_km) + 1)]
    return parse_network(f"{text}[chains.main]\nroute = {route}\n{more}")


def parts(
    network, order, memories, chain="main", version=1, cutoff_s=None, cutoffs_s=(), purify=None, asap=False
):
    """Each node's part. `order` counts repeaters along the route, from 1."""
    route = network.chains[chain]
    nodes, last = route.nodes, len(route.links)
    coherence_s = min(network.nodes[node].coherence_s for node in nodes)
    cutoff_s = cutoff_s or coherence_s - network.round_trip_s(route) / 2
    waiting, partners = list(range(last + 1)), {0: (None, last), last: (0, None)}
    for repeater in order:
        at = waiting.index(repeater)
        partners[repeater] = waiting[at - 1], waiting[at + 1]
        waiting.remove(repeater)

    own_cutoffs_s = dict(enumerate(cutoffs_s, 1))

    def side(link, neighbor, partner):
        if partner is None:
            return None
        return Side(
            link=route.links[link],
            neighbor=nodes[neighbor],
            memories=memories[link],
            partner=nodes[partner],
            purify=purify[link] if purify else 0,
        )

    return {
        nodes[at]: Part(
            version=version,
            cutoff_s=own_cutoffs_s.get(at, cutoff_s),
            left=side(at - 1, at - 1, left),
            right=side(at, at + 1, right),
            asap=asap and 0 < at < last,
        )
        for at, (left, right) in partners.items()
    }


def running(network, plan, scenario=(), seed=1, swap_asap=False, **options):
    bench = Bench(network, Emulator(network, seed=seed, swap_asap=swap_asap), scenario, **options)
    for node, part in plan.items():
        bench.apply(node, "main", part)
    return bench


def run_for(bench, seconds):
    bench.advance(bench.now + seconds)
    return bench.close_window()


def pairs_per_s(bench, seconds, chain="main"):
    return run_for(bench, seconds).chains[chain].delivered / seconds
