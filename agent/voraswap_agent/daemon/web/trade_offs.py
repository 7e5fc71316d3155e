"""The trade of rate against fidelity, for the chains that somebody looks at.

It takes from 50 ms to seconds to work out, so that happens in a thread, and the result is kept.
"""

import asyncio
from collections.abc import Callable, Container
from typing import NamedTuple

import structlog

from voraswap_agent.core.plan.caveats import BELOW_FIDELITY, caveats
from voraswap_agent.core.plan.choice import choice_of
from voraswap_agent.core.plan.conditions import Conditions
from voraswap_agent.core.plan.objective import Objective
from voraswap_agent.core.report.state import Json
from voraswap_engine.queues.losses import losses
from voraswap_engine.queues.search.tuning import trade_off
from voraswap_protocol.messages import Plan

_FRESH_S = 5.0
# The planners share this core, so following the estimates may take only a twentieth of it.
_REST_BY_WORK = 20

log = structlog.get_logger()


class _Kept(NamedTuple):
    version: int
    conditions: Conditions
    fresh_until: float
    answer: Json | None


class TradeOffs:
    def __init__(self, now: Callable[[], float]) -> None:
        self._now = now
        self._kept: dict[str, _Kept] = {}
        self._wanted: dict[str, tuple[Plan, Conditions]] = {}
        self._asked = asyncio.Event()

    def of(self, plan: Plan, conditions: Conditions) -> Json | None:
        """What is known for this plan, at once. Whatever is missing or out of date is ordered."""
        kept = self._kept.get(plan.chain)
        if kept and (kept.version, kept.conditions.route.links) != (plan.version, conditions.route.links):
            kept = None
        if kept is None or (self._now() >= kept.fresh_until and kept.conditions != conditions):
            self._wanted[plan.chain] = (plan, conditions)
            self._asked.set()
        return kept.answer if kept else None

    def keep_only(self, chains: Container[str]) -> None:
        self._kept = {name: kept for name, kept in self._kept.items() if name in chains}
        self._wanted = {name: order for name, order in self._wanted.items() if name in chains}

    async def work(self) -> None:
        """Serve the orders, one at a time, until cancelled."""
        while True:
            await self._asked.wait()
            self._asked.clear()
            while self._wanted:
                await self._serve(*next(iter(self._wanted.values())))

    async def _serve(self, plan: Plan, conditions: Conditions) -> None:
        began, answer = self._now(), None
        try:
            answer = await asyncio.to_thread(_worked_out, plan, conditions)
        except Exception:
            log.exception("The curve of rate against fidelity met a bug", chain=plan.chain)
        rest_s = max(_FRESH_S, _REST_BY_WORK * (self._now() - began))
        self._kept[plan.chain] = _Kept(plan.version, conditions, self._now() + rest_s, answer)
        # Orders that came meanwhile go too. If this does not answer them, the next request repeats them.
        self._wanted.pop(plan.chain, None)


def _worked_out(plan: Plan, conditions: Conditions) -> Json:
    objective, choice = Objective(conditions), choice_of(plan)
    lost = losses(objective.model, choice)
    points = [
        (one.pairs_per_s, one.fidelity, one.key_bits_per_s) for one in trade_off(objective.model, choice)
    ]
    # Only a search can tell that a goal is out of reach, so that caveat is the plan's own, while it is true.
    missed = not objective.goal.is_met(objective.forecast(choice))
    out_of_reach = [caveat for caveat in plan.caveats if missed and caveat.startswith(BELOW_FIDELITY)]
    others = [caveat for caveat in caveats(objective, choice, lost) if not caveat.startswith(BELOW_FIDELITY)]
    return {"curve": points, "fidelity_loss": lost._asdict(), "caveats": out_of_reach + others}
