"""The checks of a node's software: each plays one step of the agent, and judges the node's status."""

import asyncio
import contextlib
import json
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Iterator
from functools import partial
from typing import Literal, NamedTuple

from voraswap_protocol.errors import InputError, quoted
from voraswap_protocol.messages import NodeStatus, Part, Side
from voraswap_protocol.node.features import FEATURES
from voraswap_protocol.values import MOST_ROUNDS
from voraswap_testbed.examiner import Examiner

_LOOK_AGAIN_S = 0.2
_UNKNOWN = {"added_later": {"text": "ignore me", "numbers": [1, 2.5, None]}}


class Verdict(NamedTuple):
    check: str
    result: Literal["passed", "failed", "skipped"]
    detail: str = ""


class _Fault(Exception):
    """What the node did wrong, and what it should have done."""


def _shown(status: NodeStatus) -> str:
    refused = status.refused and status.refused.version
    return json.dumps({"active": status.active, "ready": status.ready, "refused": refused})


def _with_sides(part: Part, change: Callable[[Side], dict[str, int]]) -> Part:
    sides = {"left": part.left, "right": part.right}
    return part.model_copy(
        update={key: side.model_copy(update=change(side)) for key, side in sides.items() if side}
    )


class _Checks:
    """Each check starts from a version of its own, so that one fault does not fail the checks after it.

    A check raises a _Fault, or passes and may return a remark.
    """

    def __init__(self, examiner: Examiner, part: Part, wait_s: float) -> None:
        self._examiner, self._part, self._wait_s = examiner, part, wait_s
        self._running = self._offered = part
        self._ready = False

    async def first_plan(self) -> None:
        examiner, part = self._examiner, self._new_part()
        examiner.send(examiner.instruction(part))
        if not await examiner.until(lambda: examiner.answers or examiner.malformed, self._wait_s):
            raise _Fault(
                f"no node answered in {self._wait_s:g} s. Start it on this broker and prefix: it should "
                f"subscribe to {examiner.instruction_topic} and answer on {examiner.status_topic}. "
                "For more time, set --wait."
            )
        await self._expect_running(part, "A first plan is active at once, and cannot be refused.")

    async def offer(self) -> str | None:
        # One memory a link fits any node that can run the chain at all.
        return await self._offer(_with_sides(self._new_part(), lambda _: {"memories": 1}))

    async def _offer(self, offer: Part) -> str | None:
        self._offered = offer
        self._examiner.send(self._examiner.instruction(self._running, offer))

        def refused(status: NodeStatus) -> bool:
            return status.refused is not None and status.refused.version == offer.version

        status = await self._expect(
            lambda status: offer.version in (status.ready, status.active) or refused(status),
            f"Answer the offer {offer.version} in next with ready or refused.",
        )
        self._expect_unmoved(f"Run the offer {offer.version} only when it comes as active.")
        if refused(status) and status.ready == offer.version:
            raise _Fault(f"the node reported {_shown(status)}. Give ready or refused, not both.")
        self._ready = not refused(status)
        return f"refused, which is lawful: {quoted(status.refused.reason)}" if status.refused else None

    async def activation(self) -> None:
        # An agent never activates a refused offer, but it may replace a plan without asking.
        part = self._offered if self._ready else self._new_part()
        await self._run(part, "Run an active that is newer than the running one.")

    async def older_version(self) -> None:
        older = self._new_part()
        await self._start_afresh()
        self._examiner.send(self._examiner.instruction(older))
        await self._expect(lambda _: True, "Answer every instruction, also one whose active is ignored.")
        self._expect_unmoved(f"Ignore an active, here {older.version}, that is older than the running one.")

    async def repeat(self) -> None:
        await self._start_afresh()
        self._examiner.send(self._examiner.instruction(self._running))
        await self._expect(lambda _: True, "Answer a repeat too: the agent sends one when it lacks a status.")
        self._expect_unmoved("A repeat changes nothing.")

    async def unknown_fields(self) -> None:
        part = self._new_part()
        message = json.loads(self._examiner.instruction(part))
        active = message["active"]
        for table in filter(None, (message, active, active["left"], active["right"])):
            table.update(_UNKNOWN)
        self._examiner.send(json.dumps(message).encode())
        await self._expect_running(part, "Ignore fields that you do not know, at every depth.")

    async def stop(self) -> None:
        stop = Part(version=self._examiner.new_version())
        await self._run(stop, "A version with both sides null is a stop, and is reported like any other.")

    async def resumption(self) -> None:
        await self._run(self._new_part(), "A newer plan ends a stop.")

    async def status_retained(self) -> None:
        await self._start_afresh()
        examiner = self._examiner
        deadline = time.monotonic() + examiner.timeout_s
        # A broker may pass a message on before it has stored it.
        while time.monotonic() < deadline:
            for payload in (await examiner.retained(examiner.status_topic)).values():
                with contextlib.suppress(InputError):
                    if NodeStatus.decode(payload).active == self._running.version:
                        return
            await asyncio.sleep(_LOOK_AGAIN_S)
        raise _Fault(
            "the broker does not hold the node's latest status, so an agent that starts later would not "
            "wait for this node. Publish every status with the retain flag."
        )

    async def empty_instruction(self) -> None:
        await self._start_afresh()
        self._examiner.send(b"")
        await self._expect(
            lambda status: status.active is None, "An empty payload is a stop: report active as null."
        )

    async def status_well_formed(self) -> None:
        if malformed := self._examiner.malformed:
            raise _Fault(
                f"an agent would drop {len(malformed)} of the statuses. The first was {malformed[0]}"
            )

    async def feature(self, feature: str) -> str | None:
        """To a plan that needs the feature and back, for a node that lists it."""
        if not any(feature in can for can in self._examiner.listed):
            return "not asked: the file allows it, but the node's status does not list it under can"
        part = self._new_part()
        if feature == "purify":
            if any(side and side.measures for side in (part.left, part.right)):
                return "not asked: an end that measures at once does not purify"
            # The plan's own memories are known to fit, so a side gets more only if none has enough.
            least = 1 if any(side and side.memories > 1 for side in (part.left, part.right)) else 2
            part = _with_sides(part, lambda side: {"memories": max(side.memories, least)})
            part = _with_sides(part, lambda side: {"purify": min(side.memories - 1, MOST_ROUNDS)})
        elif part.left and part.right:
            part = part.model_copy(update={"asap": True})
        else:
            return "not asked: an end node does not swap"
        remark = await self._offer(part)
        if not self._ready:
            if part.memories > self._part.memories:
                return remark
            part = part.model_copy(update={"version": self._examiner.new_version()})
        await self._run(part, f"A node that lists {feature} under can should run a plan that has it.")
        await self._run(self._new_part(), f"Go back to a plan that leaves {feature} out.")
        return remark

    async def can(self) -> str | None:
        listed = self._examiner.listed
        if len(listed) > 1:
            seen = " and ".join(sorted(quoted(", ".join(sorted(can))) for can in listed))
            raise _Fault(
                f"its statuses listed {seen}. Give can in every status: one without it makes the agent "
                "fall back."
            )
        if unknown := {word for can in listed for word in can} - FEATURES.keys():
            return f"an agent ignores {quoted(min(unknown))}, and knows only purify and asap"
        return None

    def _new_part(self) -> Part:
        return self._part.model_copy(update={"version": self._examiner.new_version()})

    async def _start_afresh(self) -> None:
        await self._run(self._new_part(), "This check starts from a new plan, which the node did not take.")

    async def _run(self, part: Part, rule: str) -> None:
        self._examiner.send(self._examiner.instruction(part))
        await self._expect_running(part, rule)

    async def _expect_running(self, part: Part, rule: str) -> None:
        await self._expect(
            lambda status: status.active == part.version, f"Its active should be {part.version}. {rule}"
        )
        self._running = part

    async def _expect(self, right: Callable[[NodeStatus], bool], rule: str) -> NodeStatus:
        """Wait for a status that is right, and stays so. As for the agent, the latest one counts."""
        examiner = self._examiner
        await examiner.until(lambda: examiner.answers and right(examiner.answers[-1]), examiner.timeout_s)
        if not examiner.answers:
            raise _Fault(f"no readable status came in {examiner.timeout_s:g} s. {rule}")
        if not right(status := examiner.answers[-1]):
            raise _Fault(f"the node reported {_shown(status)}. {rule}")
        return status

    def _expect_unmoved(self, rule: str) -> None:
        version = self._running.version
        for status in self._examiner.answers:
            if status.active != version:
                raise _Fault(f"the node reported {_shown(status)}. Its active should stay {version}. {rule}")


def _in_turn(
    checks: _Checks, examiner: Examiner, allowed: Collection[str]
) -> Iterator[tuple[str, Callable[[], Awaitable[str | None]]]]:
    """Lazy, since the node's answers to the first checks say which features it has."""
    yield from {
        "first plan": checks.first_plan,
        "offer": checks.offer,
        "activation": checks.activation,
        "older version": checks.older_version,
        "repeat": checks.repeat,
        "unknown fields": checks.unknown_fields,
        "stop": checks.stop,
        "resumption": checks.resumption,
    }.items()
    for feature in FEATURES:
        if feature in allowed or any(feature in can for can in examiner.listed):
            yield feature, partial(checks.feature, feature)
    yield "status retained", checks.status_retained
    yield "empty instruction", checks.empty_instruction
    if any(examiner.listed):
        yield "can", checks.can
    yield "status well-formed", checks.status_well_formed


async def examine(
    examiner: Examiner, part: Part, wait_s: float, allowed: Collection[str] = ()
) -> AsyncIterator[Verdict]:
    """Run every check on a connected examiner. `part` fits the node, which has `wait_s` to turn up.

    `allowed` is the node's `can` in the file. Only a feature that the node itself lists is asked of it.
    """
    plain = _with_sides(part, lambda _: {"purify": 0}).model_copy(update={"asap": False})
    checks = _Checks(examiner, plain, wait_s)
    started = True
    for name, check in _in_turn(checks, examiner, allowed):
        if not started and not (check == checks.status_well_formed and examiner.malformed):
            yield Verdict(name, "skipped", "needs the first plan")
            continue
        try:
            verdict = Verdict(name, "passed", await check() or "")
        except _Fault as fault:
            verdict = Verdict(name, "failed", str(fault))
            started = started and check != checks.first_plan
        yield verdict
