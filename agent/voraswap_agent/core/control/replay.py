"""The core in recorded time: what an agent would have done, had every node agreed at once."""

import contextlib
from collections.abc import Iterable, Iterator

from voraswap_agent.core.control.controller import TICK_S, Controller
from voraswap_agent.core.control.steering import Effect
from voraswap_agent.core.effects import Activated, Note
from voraswap_agent.core.plan.job import Job
from voraswap_protocol.errors import InputError
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Network
from voraswap_protocol.recording import Record
from voraswap_protocol.topics import TELEMETRY, Kind

# About what a job takes, so that a burst of messages meets one in flight, as it does in a live agent.
_PLANNING_S = 0.005
# After so long without a message no timer is left, so the rest of a gap needs no ticks.
_QUIET_S = 120.0
_LONGEST_SILENCE_S = 86_400.0
_AFTERMATH_S = 2.0
# Lines a little out of order come from merging recordings. A longer step back is the recorder's clock.
_CLOCK_JUMP_S = 5.0
# The year 5138. A plan's time beyond it would be taken for milliseconds.
_LAST_TIME = 1e11
_REPLAYED = frozenset({*TELEMETRY, Kind.REQUEST})


def replay(network: Network, records: Iterable[Record]) -> Iterator[Plan | Note]:
    """The plans that become active, and the log. It acts only on telemetry and requests."""
    driver = None
    offset = 0.0
    for record in records:
        if driver is None:
            driver = _Driver(network, record.time)
            yield from driver.start()
        if record.time + offset < driver.now - _CLOCK_JUMP_S:
            offset = driver.now - record.time
        if record.time + offset > _LAST_TIME:
            raise InputError("The recording's times jump to and fro by centuries. Remove the lines that do.")
        yield from driver.run_to(record.time + offset)
        yield from driver.receive(record)
    if driver is not None:
        yield from driver.run_to(driver.now + _AFTERMATH_S)
        outcomes, translator = driver.controller.outcomes, driver.controller.listener.translator
        if not outcomes["accepted"] and not outcomes["bad"]:
            under = f"under {network.agent.prefix}{' or from a source,' * bool(network.sources)}"
            problem = f"none is {under} and for this network. Check the file and --prefix."
            yield Note("warning", "The recording holds no telemetry to use", problem=problem)
        for source in translator.unused.values():
            cure = "If one should have, check its topic and where: both keep their case."
            yield Note("warning", "No message matched a source", source=source.place, cure=cure)
        for place, field in sorted(translator.never_found):
            if place not in translator.unused:
                yield Note(
                    "warning", "A field never found a value: check its query", field=f"{place}.fields.{field}"
                )


class _Driver:
    def __init__(self, network: Network, now: float) -> None:
        self.controller = Controller(network, "replay", watching=True)
        self.controller.answers_requests = True
        self.now = now
        self._tick_at = now + TICK_S
        silences_s = (source.down_after_s or 0 for source in network.sources)
        self._quiet_s = _QUIET_S + min(max(silences_s, default=0), _LONGEST_SILENCE_S)
        self._jobs: list[tuple[float, Job]] = []

    def start(self) -> Iterator[Plan | Note]:
        """The agent is taken to have been running on the file's figures when the recording began."""
        yield from self._carry_out(self.controller.synced(self.now))
        while self._jobs:
            yield from self._finish(self._jobs.pop(0)[1])

    def receive(self, record: Record) -> Iterator[Plan | Note]:
        address = self.controller.topics.parse(record.topic)
        if address is None or address.kind in _REPLAYED:
            effects = self.controller.receive(
                record.topic, record.payload, self.now, retained=record.retained
            )
            yield from self._carry_out(effects)
        elif address.kind is Kind.PLAN and (chain := self.controller.chains.get(address.name)):
            # The recorded deliveries were made under the recorded plans, so they are held against those.
            with contextlib.suppress(InputError):
                chain.hear_real_plan(plan := Plan.decode(record.payload), self.now)
                if record.retained and plan.calibration:
                    # The recording began in mid-run, so go on from what had been learnt by then.
                    yield from self._carry_out(
                        self.controller.receive(record.topic, record.payload, self.now, retained=True)
                    )

    def run_to(self, time: float) -> Iterator[Plan | Note]:
        until = min(time, self.now + self._quiet_s)
        while True:
            if self._jobs and self._jobs[0][0] <= min(until, self._tick_at):
                self.now, job = self._jobs.pop(0)
                yield from self._finish(job)
            elif self._tick_at <= until:
                self.now, self._tick_at = self._tick_at, self._tick_at + TICK_S
                yield from self._carry_out(self.controller.tick(self.now))
            else:
                break
        self.now = max(self.now, time)
        self._tick_at = max(self._tick_at, self.now)
        self._jobs = [(max(due, self.now), job) for due, job in self._jobs]

    def _finish(self, job: Job) -> Iterator[Plan | Note]:
        yield from self._carry_out(self.controller.planned(job, job.outcome(), self.now))

    def _carry_out(self, effects: list[Effect]) -> Iterator[Plan | Note]:
        for effect in effects:
            match effect:
                case Job():
                    self._jobs.append((self.now + _PLANNING_S, effect))
                case Activated(plan):
                    yield plan
                case Note():
                    yield Note(effect.level, effect.event, **effect.fields, recorded_time=round(self.now, 3))
