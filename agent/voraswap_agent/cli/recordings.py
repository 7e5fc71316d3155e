"""The commands that record a broker's messages, and replay them."""

from pathlib import Path
from typing import Annotated

import typer

from voraswap_agent.cli.options import BrokerOption, JsonOption, NetworkArgument, PrefixOption


def record(
    broker: BrokerOption = None,
    prefix: PrefixOption = None,
    network: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also record this network file's sources, and use its broker."),
    ] = None,
) -> None:
    """Print every message as a line of JSON, until Ctrl-C or SIGTERM.

    Example: voraswap record --broker mqtt://127.0.0.1:1883 > monday.jsonl
    """
    import asyncio
    import time

    import structlog

    from voraswap_agent.cli.lifetime import run_until_stopped
    from voraswap_agent.cli.settings import broker_of, load_network, load_settings
    from voraswap_protocol.connection import Connection
    from voraswap_protocol.recording import Record
    from voraswap_protocol.sources.filters import disjoint, overlap
    from voraswap_protocol.topics import Topics

    loaded = load_network(network, broker=broker, prefix=prefix) if network else None
    settings = loaded.agent if loaded else load_settings(broker=broker, prefix=prefix)
    foreign = dict.fromkeys(source.topic for source in loaded.sources) if loaded else {}
    filters = [f"{Topics(settings.prefix).prefix}/#", *foreign]

    async def listen() -> None:
        failed = asyncio.get_running_loop().create_future()

        def write(topic: str, payload: bytes, retained: bool) -> None:
            # Filters that overlap are subscribed to as one, which can match more than they do.
            if not any(overlap(wanted, topic) for wanted in filters):
                return
            try:
                print(Record(time.time(), topic, payload, retained).line(), flush=True)
            except OSError as error:
                if not failed.done():
                    failed.set_exception(error)

        connection = Connection(
            broker_of(settings),
            write,
            subscriptions=[(topic, 0) for topic in disjoint(filters)],
            on_ready=lambda: structlog.get_logger().info("Recording", topics=filters),
        )
        async with connection.running():
            await failed

    run_until_stopped(listen())


def replay(
    network: NetworkArgument,
    recording: Annotated[
        Path, typer.Argument(metavar="RECORDING", help="What `record` printed.", show_default=False)
    ],
    prefix: PrefixOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show the plans that the agent would have made from a recording.

    Example: voraswap replay examples/six-node.toml examples/six-node-recording.jsonl
    """
    from voraswap_agent.cli.settings import load_network
    from voraswap_agent.cli.views.plan import plan_line
    from voraswap_agent.core import replay as core
    from voraswap_agent.core.effects import Note
    from voraswap_agent.daemon.notes import write_note
    from voraswap_protocol.recording import read_recording

    for outcome in core.replay(load_network(network, prefix=prefix), read_recording(recording)):
        if isinstance(outcome, Note):
            write_note(outcome)
        else:
            print(outcome.model_dump_json() if as_json else plan_line(outcome), flush=True)
