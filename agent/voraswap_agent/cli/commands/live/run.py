"""The command that starts the agent."""

import gc
from typing import Annotated

import typer

from voraswap_agent.cli.options import BrokerOption, NetworkArgument, PrefixOption

_OBJECTS_BETWEEN_COLLECTIONS = 20_000


def run(
    network: NetworkArgument,
    broker: BrokerOption = None,
    prefix: PrefixOption = None,
    http: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT|off", help="Where to serve the live page and the metrics."),
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="Where the embedded broker listens. Beyond loopback it needs a password.",
        ),
    ] = None,
    chains: Annotated[
        list[str] | None, typer.Option("--chain", metavar="NAME", help="Serve only this chain. Repeatable.")
    ] = None,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="Listen and print the plans that it would make, but steer nothing."),
    ] = False,
) -> None:
    """Run the agent until Ctrl-C or SIGTERM.

    With no broker set, it starts the embedded one on 127.0.0.1:1883. SIGHUP reads the file again.

    Example: voraswap run examples/six-node.toml
    """
    import asyncio
    import contextlib
    import os
    import signal
    from functools import partial

    # Until the agent can reload, a SIGHUP must not end it.
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)

    import structlog

    from voraswap_agent.cli.lifetime import run_until_stopped
    from voraswap_agent.cli.settings import broker_of, load_network
    from voraswap_agent.cli.views.plan import plan_line
    from voraswap_agent.daemon.embedded.broker import EmbeddedBroker, embedded_broker, listen_address
    from voraswap_agent.daemon.reload import reload_on_hangup
    from voraswap_agent.daemon.service import Service
    from voraswap_agent.daemon.systemd import notify_systemd
    from voraswap_agent.daemon.web.address import listener_for
    from voraswap_agent.daemon.web.answers import HttpAnswers
    from voraswap_protocol.errors import InputError
    from voraswap_protocol.messages import Plan

    read = partial(load_network, network, broker=broker, prefix=prefix, http=http)
    loaded = read()
    chains = [loaded.chain(name).name for name in chains or ()]
    target = broker_of(loaded.agent)
    embedded = not (loaded.agent.broker or dry_run)
    if listen is not None and not embedded:
        raise InputError(
            "--listen: is for the embedded broker, which does not start with a broker set or with --dry-run. "
            "Remove one of them."
        )
    host, port = (target.host, target.port) if listen is None else listen_address(listen)
    listener = listener_for(loaded.agent.http, asked=bool(http or os.environ.get("VORASWAP_HTTP")))

    def show(plan: Plan) -> None:
        if dry_run:
            print(plan_line(plan), flush=True)

    async def serve() -> None:
        own = embedded_broker(port, host=host, username=target.username, password=target.password)
        async with own if embedded else contextlib.nullcontext(target) as address:
            if isinstance(address, EmbeddedBroker):
                structlog.get_logger().info(
                    "Started the embedded broker",
                    broker=str(address),
                    server=address.server,
                    mqtt=address.mqtt,
                )
            service = Service(loaded, address, chains=chains, dry_run=dry_run, on_plan=show)
            _collect_garbage_seldom()
            async with asyncio.TaskGroup() as tasks:
                if listener:
                    from voraswap_agent.daemon.web.server import serve_http

                    tasks.create_task(serve_http(HttpAnswers(service), listener))
                tasks.create_task(reload_on_hangup(service, read, chains))
                tasks.create_task(notify_systemd(lambda: service.controller.ready(service.now())))
                await service.run()

    run_until_stopped(serve())


def _collect_garbage_seldom() -> None:
    """Messages leave no cycles behind, and to look through all that start-up made stalls the agent."""
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
