"""A file that overrates a node, on a real broker."""

import contextlib

from tests.rigs.brokers import until
from tests.rigs.commands import Running
from tests.rigs.networks import chain_text, route_of
from voraswap_protocol import Repeater


async def test_a_node_without_can_gets_the_fall_back_and_the_others_go_on_purifying(
    broker_url, observer, tmp_path
):
    file = tmp_path / "network.toml"
    text = chain_text([20] * 3, coherence_s=1, pins={"purify": [1, 1, 1]})
    file.write_text(text.replace("[defaults]\n", '[defaults]\nfidelity = 0.95\ncan = ["purify"]\n'))
    applied = {name: [] for name in route_of(3)}

    def repeater(name):
        can = [] if name == "r1" else ["purify"]
        return Repeater(name, lambda _, part: applied[name].append(part), broker=broker_url, can=can)

    async with contextlib.AsyncExitStack() as stack:
        for name in applied:
            await (await stack.enter_async_context(repeater(name))).connected()
        stack.enter_context(Running("run", file, "--broker", broker_url, "--http", "off"))
        await until(lambda: all(applied.values()) and len({ran[-1].version for ran in applied.values()}) == 1)
        await until(lambda: len(observer.all("chains/main/plan")) > 1)
    first, second, *_ = observer.all("chains/main/plan")
    assert (first["purify"], second["purify"]) == ([1, 1, 1], [0, 0, 1])
    assert second["reason"] == "node r1 cannot purify"
    assert not any(part.needs for part in applied["r1"])
    assert applied["bob"][-1].left.purify == 1
