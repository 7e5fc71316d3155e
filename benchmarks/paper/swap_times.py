"""How long SeQUeNCe's repeaters take over a swap."""

from contextlib import contextmanager
from unittest.mock import patch

from voraswap_testbed.sequence.counting import NodeCounter
from voraswap_testbed.sequence.hardware import PICOSECONDS


@contextmanager
def timing_swaps():
    """For each node on SeQUeNCe: how long each swap was asked about, and whether it then took place."""
    timed, started = {}, {}
    follow_swap, observe = NodeCounter.follow_swap, NodeCounter.observe

    def following(counter, info, swap):
        started[info.memory.name] = swap, info.memory.timeline.now()
        follow_swap(counter, info, swap)

    def observing(counter, info, *_):
        if entry := started.pop(info.memory.name, None):
            swap, start = entry
            seconds = (info.memory.timeline.now() - start) / PICOSECONDS
            timed.setdefault(counter._node, []).append((seconds, swap.is_ready()))
        return observe(counter, info)

    with patch.multiple(NodeCounter, follow_swap=following, observe=observing):
        yield timed
