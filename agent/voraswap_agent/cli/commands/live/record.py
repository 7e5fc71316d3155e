"""The command that records a broker's messages."""

from pathlib import Path
from typing import Annotated

import typer

from voraswap_agent.cli.options import BrokerOption, PrefixOption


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
    from voraswap_protocol.mqtt.connection import Connection
    from voraswap_protocol.mqtt.filters import disjoint, overlap
    from voraswap_protocol.recording import Record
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
