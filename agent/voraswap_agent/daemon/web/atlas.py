"""The map's layout. It can take a second, so that happens in a thread, and only once somebody looks."""

import asyncio
from hashlib import sha256
from typing import NamedTuple

import structlog
from pydantic_core import to_json

from voraswap_agent.core.report.network_map import map_layout
from voraswap_protocol.network import Network

log = structlog.get_logger()


class Drawn(NamedTuple):
    tag: str
    """Equal layouts have equal tags, so a page that holds this one need not be sent it again."""
    json: bytes


class Atlas:
    def __init__(self) -> None:
        self._drawn = Drawn("", b"null")
        self._file: Network | None = None
        self._asked = asyncio.Event()

    def of(self, file: Network) -> Drawn:
        """The latest layout, at once. If it is not this file's, that one is ordered."""
        if file is not self._file:
            self._file = file
            self._asked.set()
        return self._drawn

    async def work(self) -> None:
        """Serve the orders until cancelled."""
        while True:
            await self._asked.wait()
            self._asked.clear()
            assert self._file is not None
            try:
                json = to_json(await asyncio.to_thread(map_layout, self._file))
            except Exception:
                log.exception("Laying out the map met a bug")
            else:
                self._drawn = Drawn(sha256(json).hexdigest()[:16], json)
