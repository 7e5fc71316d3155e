"""One node's software as a process: `python node.py NAME URL`.

Its hardware is at the other end of two pipes. Figures to report come in on standard input, and what the
node is told goes out on standard output, each as a JSON line. It ends when its input does.
"""

import asyncio
import json
import sys

import structlog

from voraswap_protocol import Repeater

# Hardware takes a moment to judge an offer, which gives faults a rollout to hit.
_JUDGING_S = 0.15


def _tell(event, part=None):
    print(json.dumps([event, part and part.model_dump()]), flush=True)


async def _judge(chain, part):
    _tell("offered", part)
    await asyncio.sleep(_JUDGING_S)


async def _serve(name, url):
    lines = asyncio.StreamReader()
    await asyncio.get_running_loop().connect_read_pipe(lambda: asyncio.StreamReaderProtocol(lines), sys.stdin)
    repeater = Repeater(
        name, lambda chain, part: _tell("runs", part), refuse=_judge, broker=url, can=["purify", "asap"]
    )
    async with repeater:
        _tell("started")
        async for line in lines:
            own, links = json.loads(line)
            repeater.report_node(**own)
            for link, fields in links.items():
                repeater.report_link(link, **fields)


if __name__ == "__main__":
    structlog.configure(logger_factory=structlog.PrintLoggerFactory(sys.stderr))
    asyncio.run(_serve(*sys.argv[1:]))
