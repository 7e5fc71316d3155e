"""A whole repeater: python repeater.py NODE BROKER_URL PREFIX"""

import asyncio
import sys
from collections import Counter

from voraswap_protocol import Repeater

MEMORIES = 6
running = {}  # each chain's part, for your hardware to follow
counts = Counter()  # your hardware adds its swaps and swap_successes here


def apply(chain, part):
    running[chain] = part
    print(chain, "stops" if part is None else f"runs {part}", flush=True)


def refuse(chain, part):
    return f"only {MEMORIES} memories work" if part.memories > MEMORIES else None


async def main(name, broker, prefix):
    async with Repeater(name, apply, refuse=refuse, broker=broker, prefix=prefix) as node:
        await node.connected()
        while True:
            await asyncio.sleep(0.5)
            node.report_node(window_s=0.5, memories=MEMORIES, **counts)
            counts.clear()


asyncio.run(main(*sys.argv[1:]))
