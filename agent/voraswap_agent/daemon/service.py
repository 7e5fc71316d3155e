"""The asyncio shell: it feeds the core messages and ticks, and carries out what the core asks."""

import asyncio
import secrets
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor

import structlog

from voraswap_agent.core.control.controller import TICK_S, Controller
from voraswap_agent.core.control.steering import Effect
from voraswap_agent.core.effects import Activated, Note, ReadRetained
from voraswap_agent.core.plan.job import FinishingJob, Job
from voraswap_agent.daemon.admin.retention import Retention, UnreachedError, retention_of
from voraswap_agent.daemon.backlog import Backlog
from voraswap_agent.daemon.metrics import Metrics
from voraswap_agent.daemon.notes import write_note
from voraswap_agent.daemon.readback import Readback
from voraswap_agent.daemon.request_line import RequestLine
from voraswap_protocol.errors import BrokerError
from voraswap_protocol.messages import Plan
from voraswap_protocol.mqtt.broker import Broker
from voraswap_protocol.mqtt.client import SubscriptionRefusedError
from voraswap_protocol.mqtt.connection import Connection
from voraswap_protocol.network import Network
from voraswap_protocol.topics import Kind, Publish

# Threads share one core, so these are not for speed: they keep a slow chain from holding up the others.
_PLANNERS = 6
_TURN_S = 0.02
_OFFER_FIRST_S = 0.005
_SHEDDING_REPORT_S = 2.0
_RESUBSCRIBE_S = 5.0
_READ_AT_ONCE = 100

log = structlog.get_logger()


class Service:
    """A running agent. `on_plan` is told of every plan that it makes active."""

    def __init__(
        self,
        network: Network,
        broker: Broker,
        *,
        chains: Iterable[str] | None = None,
        dry_run: bool = False,
        on_plan: Callable[[Plan], None] = lambda plan: None,
    ) -> None:
        self.agent_id = f"{network.agent.id[:180]}-{secrets.token_hex(3)}"
        self.controller = controller = Controller(network, self.agent_id, chains=chains, watching=dry_run)
        # The core's clock must never jump, so it is the monotonic one, set by the wall clock once.
        self._clock_offset = time.time() - time.monotonic()
        self._on_plan = on_plan
        self.backlog = Backlog(controller.listener.news)
        self.metrics = Metrics(self)
        self._arrived = asyncio.Event()
        self._jobs: asyncio.Queue[Job] = asyncio.Queue()
        self._readback = Readback()
        self._requests = RequestLine(controller.topics, self._handle)
        self._to_read: asyncio.Queue[str] = asyncio.Queue()
        # A dry run retains nothing, and reads its plans from exact topics.
        self._broker_tested = dry_run
        self._exact_topics = False
        self._subscribing = asyncio.Lock()
        self.connection = Connection(
            broker,
            self._receive,
            marker=controller.topics.of(Kind.SYNC, self.agent_id),
            will=controller.offline_status(),
            on_ready=lambda: self._carry_out(controller.synced(self.now())),
            on_lost=self._lost,
            prepare=self._prepare,
        )

    def now(self) -> float:
        return time.monotonic() + self._clock_offset

    async def run(self) -> None:
        """Serve until cancelled. The nodes keep their plans after that."""
        log.info(
            "Starting",
            agent=self.agent_id,
            broker=str(self.connection.broker),
            chains=len(self.controller.chains),
        )
        threads = ThreadPoolExecutor(_PLANNERS, thread_name_prefix="planner")
        async with self.connection.running():
            try:
                async with asyncio.TaskGroup() as tasks:
                    tasks.create_task(self._feed_telemetry())
                    tasks.create_task(self._requests.feed())
                    tasks.create_task(self._readback.watch(self.connection))
                    tasks.create_task(self._report_shedding())
                    tasks.create_task(self._follow_filters())
                    tasks.create_task(self._read_retained())
                    for _ in range(_PLANNERS):
                        tasks.create_task(self._plan(threads))
                    while True:
                        self._carry_out(self.controller.tick(self.now()))
                        await asyncio.sleep(TICK_S)
            finally:
                threads.shutdown(wait=False, cancel_futures=True)
                self.controller.disconnected(self.now())
                # A clean disconnect fires no will.
                if offline_status := self.controller.offline_status():
                    self.connection.publish(offline_status)
                log.info("Stopped", agent=self.agent_id, **self.controller.outcomes, shed=self.backlog.shed)

    async def reload(self, network: Network, chains: Iterable[str]) -> None:
        """Serve these chains of a file that was read again, as soon as there is a connection.

        If the broker refuses a subscription that the file needs, that is raised and nothing changes.
        """
        while not self.connection.ready.is_set():
            log.warning("The new network file takes effect when the broker is back")
            await self.connection.ready.wait()
        served = list(chains)
        await self._try_subscriptions(network, served)
        async with self._subscribing:
            self._carry_out(self.controller.reload(network, served, self.now()))
            if await self._resubscribe():
                await self._requests.worked_off()
                self._carry_out(self.controller.subscribed(self.now()))

    async def _prepare(self) -> None:
        if not self._broker_tested:
            await self._test_broker()
            self._broker_tested = True
        self.connection.subscriptions = _subscriptions(self.controller)

    async def _test_broker(self) -> None:
        try:
            retention = await retention_of(self.connection.broker, self.controller.topics)
        except UnreachedError as error:
            raise BrokerError(error.problem) from None
        if retention is Retention.REFUSED:
            raise BrokerError(f"it {retention.value}")
        if retention is not Retention.FULL:
            log.warning(f"The broker {retention.value}", broker=str(self.connection.broker))
            self._exact_topics = True
            self.controller.use_exact_topics()
            self.controller.leadership.listen_before_claiming()

    async def _try_subscriptions(self, network: Network, chains: list[str]) -> None:
        """On a connection of its own, as a broker may also answer a refusal by hanging up."""
        future = await asyncio.to_thread(
            Controller, network, self.agent_id, chains=chains, watching=self.controller.watching
        )
        if self._exact_topics:
            future.use_exact_topics()
        held = set(self.connection.subscriptions)
        if not (added := [(topic, 0) for topic, qos in _subscriptions(future) if (topic, qos) not in held]):
            return
        trial = Connection(self.connection.broker, lambda *_: None)
        try:
            async with trial.once():
                await trial.resubscribe(added)
        except SubscriptionRefusedError:
            raise
        except BrokerError as error:
            if trial.ready.is_set() and await self.connection.flush():
                topics = ", ".join(topic for topic, _ in added[:3])
                raise SubscriptionRefusedError(
                    f"the broker hangs up on a subscription to {topics}"
                ) from error

    async def _resubscribe(self) -> bool:
        """If the connection breaks meanwhile, the next one makes the new subscriptions."""
        try:
            await self.connection.resubscribe(_subscriptions(self.controller))
        except BrokerError as error:
            log.error("The agent's new subscriptions do not stand", problem=str(error))
            return False
        return True

    async def _follow_filters(self) -> None:
        """The filters also change between reloads, as when a removed chain has stopped."""
        while True:
            await asyncio.sleep(_RESUBSCRIBE_S)
            async with self._subscribing:
                if self.connection.ready.is_set():
                    await self._resubscribe()

    async def _read_retained(self) -> None:
        """A subscription to an exact topic brings its retained message. It is dropped again at once."""
        while True:
            topics = {await self._to_read.get()}
            while not self._to_read.empty() and len(topics) < _READ_AT_ONCE:
                topics.add(self._to_read.get_nowait())
            async with self._subscribing:
                if not self.connection.ready.is_set():
                    continue
                usual = self.connection.subscriptions
                try:
                    await self.connection.resubscribe([*usual, *((topic, 0) for topic in topics)])
                    await self._requests.worked_off()
                    for topic in topics:
                        self._carry_out(self.controller.retained_read(topic, self.now()))
                except BrokerError as error:
                    log.warning("Could not read what the broker holds of a request", problem=str(error))
                await self._resubscribe()

    def _lost(self) -> None:
        self._readback.forget()
        self._requests.forget()
        self._carry_out(self.controller.disconnected(self.now()))

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        """Statuses, plans and instructions are handled at once, so that no flood can delay or shed them."""
        if self.controller.topics.is_control(topic):
            self._readback.heard(topic)
            # The core must have every retained request before it leads, or it takes one for withdrawn.
            is_syncing = retained and not self.connection.ready.is_set()
            if is_syncing or not self._requests.takes(topic, payload, retained):
                self._handle(topic, payload, retained)
        else:
            self.backlog.add((topic, payload, retained))
            self._arrived.set()

    def _handle(self, topic: str, payload: bytes, retained: bool) -> None:
        self._carry_out(self.controller.receive(topic, payload, self.now(), retained=retained))

    async def _feed_telemetry(self) -> None:
        """Give the core its telemetry, in turns short enough that the socket is never kept waiting."""
        while True:
            await self._arrived.wait()
            deadline = time.monotonic() + _TURN_S
            while time.monotonic() < deadline:
                if (message := self.backlog.take()) is None:
                    self._arrived.clear()
                    break
                try:
                    self._handle(*message)
                except Exception:
                    log.exception("A message met a bug, and was dropped", topic=message[0])
            await asyncio.sleep(0)

    async def _report_shedding(self) -> None:
        while True:
            before = self.backlog.shed
            await asyncio.sleep(_SHEDDING_REPORT_S)
            if self.backlog.shed > before:
                cure = "Lengthen the senders' windows, or spread the chains over agents with --chain."
                log.warning("Overloaded: shedding telemetry", shed=self.backlog.shed - before, cure=cure)

    async def _plan(self, threads: ThreadPoolExecutor) -> None:
        while True:
            job = await self._jobs.get()
            if isinstance(job, FinishingJob):
                # Its offer goes out first, or the thread would keep the loop from writing that.
                await self.connection.flush(_OFFER_FIRST_S)
            with self.metrics.planning.time():
                result = await asyncio.get_running_loop().run_in_executor(threads, job.outcome)
            self._carry_out(self.controller.planned(job, result, self.now()))

    def _carry_out(self, effects: list[Effect]) -> None:
        for effect in effects:
            match effect:
                case Publish():
                    self._readback.sent(effect)
                    self.connection.publish(effect)
                case Job():
                    self._jobs.put_nowait(effect)
                case ReadRetained(topic):
                    self._to_read.put_nowait(topic)
                case Note():
                    write_note(effect)
                case Activated(plan):
                    self.metrics.count(effect)
                    self._announce(plan)

    def _announce(self, plan: Plan) -> None:
        log.info(
            "Would activate a plan" if self.controller.watching else "Activated a plan",
            **plan.model_dump(include={"chain", "version", "state", "memories", "reason"}),
            order="asap" if plan.asap else plan.order,
            **({"purify": plan.purify} if any(plan.purify) else {}),
            pairs_per_s=float(f"{plan.pairs_per_s:.4g}"),
            **_quality(plan),
            **({"calibration": plan.calibration.summary} if plan.calibration else {}),
            **({"caveats": plan.caveats} if plan.caveats else {}),
        )
        self._on_plan(plan)


def _subscriptions(controller: Controller) -> list[tuple[str, int]]:
    # A broker queues only so many messages of QoS 1, and a flood of these would push out the nodes' statuses.
    floodable = {controller.topics.of(kind) for kind in (Kind.REQUEST, Kind.ANSWER)}
    return [
        *((topic, 0) for topic in controller.telemetry_filters()),
        *((topic, 0 if topic in floodable else 1) for topic in controller.control_filters()),
    ]


def _quality(plan: Plan) -> dict[str, object]:
    """For the log. A stop has no fidelity, and cut-offs are news only where they were chosen."""
    if plan.fidelity is None:
        return {}
    quality: dict[str, object] = {
        "fidelity": round(plan.fidelity, 4),
        "key_bits_per_s": float(f"{plan.key_bits_per_s:.4g}"),
    }
    if all(cutoff_s == plan.cutoff_s for cutoff_s in plan.cutoffs_s):
        return quality
    return {**quality, "cutoffs_s": [float(f"{cutoff_s:.3g}") for cutoff_s in plan.cutoffs_s]}
