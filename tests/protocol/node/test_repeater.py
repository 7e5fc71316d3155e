import asyncio
import contextlib
import threading

import pytest
from structlog.testing import capture_logs

from tests.rigs.brokers import Mosquitto, Observer, until, wait_for
from voraswap_protocol import Repeater

INSTRUCTION, STATUS = "nodes/r1/instructions/main", "nodes/r1/status/main"
SIDE = {"link": "a-r1", "neighbor": "a", "memories": 2, "partner": "a"}


def instruction(active, offer=None, *, side=SIDE, node="r1"):
    parts = [version and {"version": version, "left": side} for version in (active, offer)]
    return {"chain": "main", "node": node, "active": parts[0], "next": parts[1]}


@contextlib.asynccontextmanager
async def node(url, **options):
    """Gives the versions that a connected node is told to run, with None for a stop."""
    applied = []
    async with Repeater(
        "r1", lambda chain, part: applied.append(part and part.version), broker=url, **options
    ) as repeater:
        await repeater.connected()
        yield applied


async def answer(observer, payload):
    before = len(observer.all(STATUS))
    observer.publish(INSTRUCTION, payload, retain=True)
    status = (await until(lambda: observer.all(STATUS)[before:]))[0]
    return status["active"], status["ready"], status["refused"]


async def test_a_node_switches_only_when_an_offer_becomes_active(broker_url, observer):
    async with node(broker_url) as applied:
        assert await answer(observer, instruction(7)) == (7, None, None)
        assert await answer(observer, instruction(7, 8)) == (7, 8, None)
        assert applied == [7]
        assert await answer(observer, instruction(8)) == (8, None, None)
        assert applied == [7, 8]


async def test_a_refusal_carries_its_reason_and_binds_one_version(broker_url, observer):
    async def refuse(chain, part):
        return "recalibrating" if part.version == 8 else None

    async with node(broker_url, refuse=refuse):
        refused = {"version": 8, "reason": "recalibrating"}
        assert await answer(observer, instruction(7, 8)) == (7, None, refused)
        assert await answer(observer, instruction(7, 9)) == (7, 9, None)


async def test_an_older_or_repeated_version_is_answered_but_not_applied(broker_url, observer):
    async with node(broker_url) as applied:
        for version in (7, 6, 7):
            assert await answer(observer, instruction(version)) == (7, None, None)
        assert applied == [7]


@pytest.mark.parametrize(("stop", "active"), [(b"", None), (instruction(8, side=None), 8)])
async def test_an_empty_instruction_or_one_without_sides_is_a_stop(broker_url, observer, stop, active):
    async with node(broker_url) as applied:
        await answer(observer, instruction(7))
        assert await answer(observer, stop) == (active, None, None)
        assert applied == [7, None]


async def test_a_bad_instruction_is_logged_and_changes_nothing(broker_url, observer):
    async with node(broker_url) as applied:
        await answer(observer, instruction(7))
        with capture_logs() as logs:
            for payload in (b"{", {}, instruction(9, node="r2")):
                observer.publish(INSTRUCTION, payload)
            assert await answer(observer, instruction(7, 8)) == (7, 8, None)
        assert [entry["event"] for entry in logs] == ["Dropped a bad instruction"] * 3
        assert applied == [7]


async def test_a_failed_switch_is_not_reported_as_active(broker_url, observer):
    faults = [RuntimeError("laser off")]

    def apply(chain, part):
        if faults:
            raise faults.pop()

    async with Repeater("r1", apply, broker=broker_url) as repeater:
        await repeater.connected()
        assert await answer(observer, instruction(7)) == (None, None, None)
        assert await answer(observer, instruction(7)) == (7, None, None)


async def test_telemetry_is_sent_and_its_up_is_repeated(broker_url, observer):
    async with Repeater("r1", print, broker=broker_url) as repeater:
        await repeater.connected()
        repeater.report_link("a/r1", attempts=10, successes=0, up=False)
        repeater.report_chain("main", delivered=3)
        with pytest.raises(ValueError, match="tries is not one of the fields"):
            repeater.report_node(tries=1)
        await until(lambda: len(observer.all("links/a%2Fr1/telemetry")) > 1)
    first, repeat, *_ = observer.all("links/a%2Fr1/telemetry")
    assert (first["attempts"], first["up"], repeat["up"], repeat.get("attempts")) == (10, False, False, None)
    assert observer.latest["chains/main/telemetry"]["delivered"] == 3


async def test_a_node_keeps_its_plan_and_reports_it_to_a_restarted_broker(restartable):
    url, life = restartable
    async with contextlib.AsyncExitStack() as stack:
        async with life():
            with Observer(url) as observer:
                observer.publish(INSTRUCTION, instruction(7), retain=True)
                applied = await stack.enter_async_context(node(url))
                await until(lambda: observer.latest.get(STATUS))
        async with life():
            with Observer(url) as observer:
                assert (await until(lambda: observer.latest.get(STATUS)))["active"] == 7
                observer.publish(INSTRUCTION, instruction(8), retain=True)
                await until(lambda: observer.latest[STATUS]["active"] == 8)
    assert applied == [7, 8]


async def test_an_empty_instruction_leaves_no_status_behind(broker_url, observer):
    async with node(broker_url):
        await answer(observer, instruction(7))
        assert observer.latest[STATUS]["memories"] == 2
        observer.publish(INSTRUCTION, b"", retain=True)
        await until(lambda: observer.latest[STATUS] is None)
        assert await answer(observer, instruction(3)) == (3, None, None)


async def test_a_callback_that_blocks_holds_up_nothing_but_the_next_one(mosquitto):
    calls, release = [], threading.Event()

    def apply(chain, part):
        calls.append(part.version)
        repeater.report_node(memories=part.version)
        assert release.wait(20)

    with Observer(mosquitto.url) as observer:
        async with Repeater("r1", apply, broker=mosquitto.url) as repeater:
            observer.publish(INSTRUCTION, instruction(7), retain=True)
            await until(lambda: (observer.latest.get("nodes/r1/telemetry") or {}).get("memories") == 7)
            observer.publish(INSTRUCTION, instruction(8), retain=True)
            assert (calls, observer.all(STATUS)) == ([7], [])
            release.set()
            await until(lambda: len(observer.all(STATUS)) == 2)
        assert [status["active"] for status in observer.all(STATUS)] == calls == [7, 8]


@pytest.mark.parametrize("debug", [False, True])
def test_a_plain_callback_may_still_set_events_and_start_tasks(mosquitto, debug):
    async def main():
        queue, event, tasks = asyncio.Queue(), asyncio.Event(), []

        def apply(chain, part):
            event.set()
            tasks.append(asyncio.create_task(queue.put(part.version)))

        async with asyncio.timeout(20), Repeater("r1", apply, broker=mosquitto.url):
            await event.wait()
            return await queue.get()

    with Observer(mosquitto.url) as observer:
        observer.publish(INSTRUCTION, instruction(7), retain=True)
        assert asyncio.run(main(), debug=debug) == 7


class LoopWithoutReaders(asyncio.SelectorEventLoop):
    """Like Windows' default loop."""

    def add_reader(self, *_):
        raise NotImplementedError

    add_writer = remove_reader = remove_writer = add_reader


def test_a_node_connects_and_reconnects_on_a_loop_that_cannot_watch_sockets(mosquitto):
    async def main():
        async with node(mosquitto.url) as applied:
            for version in (7, 8):
                with Observer(mosquitto.url) as observer:
                    observer.publish(INSTRUCTION, instruction(version), retain=True)
                    await until(lambda v=version, o=observer: (o.latest.get(STATUS) or {}).get("active") == v)
                mosquitto.stop()
                mosquitto.start()
        return applied

    with asyncio.Runner(loop_factory=LoopWithoutReaders) as runner:
        assert runner.run(main()) == [7, 8]
    wait_for(lambda: all(thread.name != "voraswap-socket" for thread in threading.enumerate()))


async def test_a_node_is_told_which_of_its_topics_the_acl_denies(tmp_path):
    (tmp_path / "acl").write_text("topic read voraswap/#\ntopic write voraswap/v1/nodes/r1/telemetry\n")
    settings = f"allow_anonymous true\nacl_file {tmp_path / 'acl'}"
    with Mosquitto(tmp_path, settings) as server, capture_logs() as logs:
        async with Repeater("r1", print, broker=server.url) as repeater:
            repeater.report_link("a-r1", up=True)
            repeater.report_node(memories=2)
            repeater.report_chain("main", delivered=1)
            told = await until(lambda: [entry for entry in logs if "ACL denies" in entry["event"]])
            assert told[0]["topics"] == ["voraswap/v1/links/a-r1/telemetry"]

            def told_of_counts():
                repeater.report_chain("main", delivered=1)
                return logs[-1].get("topics") == ["voraswap/v1/chains/main/telemetry"]

            await until(told_of_counts)


async def test_of_the_instructions_that_wait_those_that_free_memories_go_first(broker_url, observer):
    applied, busy = [], asyncio.Event()

    async def apply(chain, part):
        applied.append((chain, part.memories))
        await busy.wait()

    def tell(chain, version, memories):
        told = instruction(version, side=SIDE | {"memories": memories}) | {"chain": chain}
        observer.publish(f"nodes/r1/instructions/{chain}", told, retain=True)

    async with Repeater("r1", apply, broker=broker_url) as repeater:
        await repeater.connected()
        tell("main", 1, 8)
        await until(lambda: applied)
        with capture_logs() as logs:
            tell("other", 1, 4)
            tell("main", 2, 4)
            # It is logged on arrival, which shows that the two before it have come.
            observer.publish("nodes/r1/instructions/bad", b"{")
            await until(lambda: logs)
        busy.set()
        await until(lambda: len(applied) == 3)
    assert applied == [("main", 8), ("main", 4), ("other", 4)]


async def test_what_a_node_cannot_do_is_refused_as_an_offer_and_never_applied(broker_url, observer):
    purifying = SIDE | {"purify": 1}
    async with node(broker_url, can=["ASAP"]) as applied:
        assert await answer(observer, instruction(6, side=purifying)) == (None, None, None)
        offer = instruction(7) | {"next": {"version": 8, "left": purifying}}
        assert await answer(observer, offer) == (7, None, {"version": 8, "reason": "this node cannot purify"})
        assert await answer(observer, instruction(8, side=purifying)) == (7, None, None)
        asap = instruction(9) | {"active": {"version": 9, "left": SIDE, "asap": True}}
        assert await answer(observer, asap) == (9, None, None)
        assert applied == [7, 9]
    assert all(status["can"] == ["asap"] for status in observer.all(STATUS))


@pytest.mark.parametrize(
    ("can", "words"), [(["purfy"], "Did you mean purify"), ("swap", '"swap" is not'), (True, "a list")]
)
def test_a_wrong_can_is_named(can, words):
    with pytest.raises(ValueError, match=words):
        Repeater("r1", print, can=can)
