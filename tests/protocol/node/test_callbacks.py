"""Where a node's plain functions run. Release 0.1 called them on the loop, and 0.2 on a thread."""

import asyncio
import contextlib
import contextvars
import signal
import sqlite3
import threading
import time

import pytest
from structlog.testing import capture_logs

from tests.protocol.node.test_repeater import INSTRUCTION, STATUS, answer, instruction
from tests.rigs.brokers import until
from voraswap_protocol import Repeater


def on_the_loop():
    return threading.current_thread() is threading.main_thread()


def moves(logs):
    return [entry for entry in logs if "callbacks_on" in entry["event"]]


@contextlib.asynccontextmanager
async def node(url, apply, **options):
    """Gives what a connected node logs."""
    with capture_logs() as logs:
        async with Repeater("r1", apply, broker=url, **options) as repeater:
            await repeater.connected()
            yield logs


def database():
    connection = sqlite3.connect(":memory:")
    return lambda: connection.execute("select 1")


def signals():
    return lambda: signal.signal(signal.SIGUSR2, signal.getsignal(signal.SIGUSR2))


def thread_local():
    class Session(threading.local):
        pass

    session = Session()
    session.device = "open"
    return lambda: session.device


def wrapped_database():
    use = database()

    def save():
        try:
            use()
        except sqlite3.Error as error:
            raise OSError("could not save") from error

    return save


def terse_driver():
    if not on_the_loop():
        raise OSError("error -17")


@pytest.mark.parametrize("opened", [database, signals, thread_local, wrapped_database])
async def test_functions_that_need_the_main_thread_move_there_with_one_warning(broker_url, observer, opened):
    use, begun, done = opened(), [], []

    def apply(chain, part):
        begun.append(part.version)
        use()
        done.append(part.version)

    async with node(broker_url, apply, refuse=lambda *_: None if on_the_loop() else "lost") as logs:
        assert await answer(observer, instruction(7, 8)) == (7, 8, None)
        assert await answer(observer, instruction(8)) == (8, None, None)
    assert (begun, done) == ([7, 7, 8], [7, 8])
    assert len(logs) == len(moves(logs)) == 1


async def test_the_main_thread_may_be_needed_only_later_and_only_by_refuse(broker_url, observer):
    use = database()
    async with node(broker_url, lambda *_: None, refuse=lambda *_: use() and "calibrating"):
        assert await answer(observer, instruction(7)) == (7, None, None)
        assert await answer(observer, instruction(7, 8)) == (7, None, {"version": 8, "reason": "calibrating"})


@pytest.mark.parametrize("user", ["apply", "refuse"])
async def test_a_driver_that_gives_no_reason_is_served_without_an_agent(broker_url, observer, user):
    functions = {"apply": lambda *_: None, user: lambda *_: terse_driver()}
    async with node(broker_url, **functions) as logs:
        await answer(observer, instruction(7, 8))
        await until(lambda: (observer.latest[STATUS]["active"], observer.latest[STATUS]["ready"]) == (7, 8))
        assert await answer(observer, instruction(8, 9)) == (8, 9, None)
    assert len(moves(logs)) == 1


async def test_a_fault_of_the_hardware_is_reported_and_leaves_the_functions_their_thread(
    broker_url, observer
):
    places, faults = [], ["laser off"]

    def apply(chain, part):
        places.append(on_the_loop())
        if faults:
            raise RuntimeError(faults[0])

    async with node(broker_url, apply) as logs:
        for _ in range(4):
            assert await answer(observer, instruction(7)) == (None, None, None)
        faults.clear()
        assert await answer(observer, instruction(7)) == (7, None, None)
    assert (places.count(True), places[-1], moves(logs)) == (1, False, [])


async def test_a_fault_behind_the_wrong_thread_is_the_one_that_is_reported(broker_url, observer):
    use = database()

    def refuse(chain, part):
        use()
        raise RuntimeError("laser off")

    async with node(broker_url, lambda *_: None, refuse=refuse) as logs:
        *_, refused = await answer(observer, instruction(7, 8))
    assert (refused["reason"], len(moves(logs))) == ("RuntimeError: laser off", 1)


async def test_a_failing_function_that_waits_for_the_loop_is_never_called_on_it(broker_url, observer):
    loop, places = asyncio.get_running_loop(), []

    async def switch():
        raise RuntimeError("laser off")

    def apply(chain, part):
        places.append(on_the_loop())
        asyncio.run_coroutine_threadsafe(switch(), loop).result(5)

    async with node(broker_url, apply):
        for _ in range(3):
            assert await answer(observer, instruction(7)) == (None, None, None)
    assert set(places) == {False}


async def test_a_second_try_never_brings_back_an_instruction_that_was_replaced(broker_url, observer):
    tried = []

    def apply(chain, part):
        tried.append(part.version)
        raise RuntimeError("laser off")

    async with node(broker_url, apply):
        await answer(observer, instruction(7))
        observer.publish(INSTRUCTION, b"", retain=True)
        await until(lambda: observer.latest[STATUS] is None)
        # The node repeats `up` as often as it waits for a second try.
        calls, ups = len(tried), len(observer.all("nodes/r1/telemetry"))
        await until(lambda: len(observer.all("nodes/r1/telemetry")) >= ups + 2)
    assert len(tried) == calls


async def test_a_quick_function_does_not_run_in_the_midst_of_the_programs_tasks(broker_url, observer):
    turns, passed = [], []

    async def program():
        while True:
            turns.append(None)
            await asyncio.sleep(0)

    def apply(chain, part):
        before = len(turns)
        time.sleep(0.002)
        passed.append(len(turns) - before)

    async with node(broker_url, apply):
        task = asyncio.create_task(program())
        for version in (7, 8, 9):
            await answer(observer, instruction(version))
        task.cancel()
    # A busy machine can make any one call slow.
    assert 0 in passed


async def test_a_context_variable_lasts_from_call_to_call(broker_url, observer):
    versions = contextvars.ContextVar("versions", default=())
    seen = []

    def apply(chain, part):
        seen.append(versions.get())
        versions.set((*versions.get(), part.version))

    async with node(broker_url, apply):
        await answer(observer, instruction(7))
        await answer(observer, instruction(8))
    assert seen == [(), (7,)]


@pytest.mark.parametrize(("choice", "active"), [("loop", 7), ("thread", None)])
async def test_a_program_that_chooses_gets_one_call_there_and_no_warning(
    broker_url, observer, choice, active
):
    use, places = database(), []

    def apply(chain, part):
        places.append(on_the_loop())
        use()

    async with node(broker_url, apply, callbacks_on=choice) as logs:
        assert await answer(observer, instruction(7)) == (active, None, None)
    assert (places, moves(logs)) == ([choice == "loop"], [])


def test_a_wrong_choice_is_named():
    with pytest.raises(ValueError, match='callbacks_on: should be "auto", "loop" or "thread"'):
        Repeater("r1", print, callbacks_on="main")
