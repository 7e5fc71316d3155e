"""What HTTP has to say about an agent. However many ask, each answer is built only so often."""

import asyncio
from collections.abc import Callable
from typing import TypeVar, cast

from pydantic_core import to_json

from voraswap_agent.core.control.controller import TICK_S
from voraswap_agent.core.report.history import History
from voraswap_agent.core.report.network_map import map_state
from voraswap_agent.core.report.state import chain_state, overview, running_plan
from voraswap_agent.daemon.service import Service
from voraswap_agent.daemon.web.atlas import Atlas
from voraswap_agent.daemon.web.trade_offs import TradeOffs

_Answer = TypeVar("_Answer")


class HttpAnswers:
    """It shows one agent at a time. The history goes on when another takes that one's place."""

    def __init__(self, service: Service) -> None:
        self.service = service
        self._history = History()
        self._trade_offs = TradeOffs(lambda: self.service.now())
        self._atlas = Atlas()
        self._answers: dict[object, object] = {}
        self._scraping = asyncio.Lock()

    async def watch(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._trade_offs.work())
            tasks.create_task(self._atlas.work())
            while True:
                self.refresh()
                await asyncio.sleep(TICK_S)

    def refresh(self) -> None:
        """Drop the last tick's answers, and all that was kept of the chains that have gone."""
        self._answers.clear()
        self._trade_offs.keep_only(self.service.controller.chains)
        self._observe()

    def ready(self) -> bool:
        return self.service.controller.ready(self.service.now())

    async def metrics(self) -> bytes:
        async with self._scraping:
            if "metrics" not in self._answers:
                self._answers["metrics"] = await self.service.metrics.scrape()
            return cast(bytes, self._answers["metrics"])

    def state(self, name: str | None) -> bytes:
        """Every chain's row, and all about the one that is named, or else the one that most needs a look."""
        first, agent, rows = self._cached("overview", self._overview)
        # A reload may have taken the first chain away since.
        shown = name or (first if first in self.service.controller.chains else None)
        chain = self._cached(("chain", shown), lambda: self._chain(shown)) if shown else b"null"
        return b'{"agent":%b,"chains":%b,"chain":%b}' % (agent, rows, chain)

    def map(self, held: str) -> bytes:
        """Every chain's row, and the map. `held` is the tag of a layout that need not be sent again."""
        _, agent, rows = self._cached("overview", self._overview)
        tag, layout = self._atlas.of(self.service.controller.placements.file)
        parts = (agent, rows, self._cached("map", self._map), _json(tag), b"null" if tag == held else layout)
        return b'{"agent":%b,"chains":%b,"map":%b,"layout_tag":%b,"layout":%b}' % parts

    def _map(self) -> bytes:
        controller = self.service.controller
        return _json(map_state(controller, self._history, controller.admission.requests, self._observe()))

    def _overview(self) -> tuple[str | None, bytes, bytes]:
        service, now = self.service, self._observe()
        rows = overview(service.controller, self._history, now)
        agent = {
            "id": service.agent_id,
            "time": now,
            "connected": service.connection.ready.is_set(),
            "ready": self.ready(),
            "dry_run": service.controller.watching,
            "groups": len(service.controller.placements.served),
            "leading_groups": len(service.controller.placements.leading),
        }
        return rows[0]["name"] if rows else None, _json(agent), _json(rows)

    def _chain(self, name: str) -> bytes:
        controller = self.service.controller
        state, chain = chain_state(controller, self._history, name, self._observe()), controller.chains[name]
        plan = running_plan(chain)
        return _json({**state, "trade_off": plan and self._trade_offs.of(plan, chain.conditions())})

    def _observe(self) -> float:
        now = self.service.now()
        self._history.observe(self.service.controller, now)
        return now

    def _cached(self, key: object, build: Callable[[], _Answer]) -> _Answer:
        if key not in self._answers:
            self._answers[key] = build()
        return cast(_Answer, self._answers[key])


def _json(value: object) -> bytes:
    return to_json(value, inf_nan_mode="null")
