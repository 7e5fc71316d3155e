"""The command that stops a chain which no agent serves."""

from typing import Annotated

import typer

from voraswap_agent.cli.options import BrokerOption, PrefixOption


def stop(
    chain: Annotated[str, typer.Argument(metavar="CHAIN", help="The chain's name.", show_default=False)],
    broker: BrokerOption = None,
    prefix: PrefixOption = None,
) -> None:
    """Stop a chain that no agent serves any more.

    Example: voraswap stop main --broker mqtt://127.0.0.1:1883
    """
    from voraswap_agent.cli.lifetime import run_until_stopped
    from voraswap_agent.cli.settings import broker_of, load_settings
    from voraswap_agent.daemon.admin.stop import stop_chain
    from voraswap_protocol.errors import printable
    from voraswap_protocol.topics import Topics

    settings = load_settings(broker=broker, prefix=prefix)

    async def send() -> None:
        version, nodes = await stop_chain(broker_of(settings), Topics(settings.prefix), chain)
        print(printable(f"Chain {chain}: sent a stop, version {version}, to {', '.join(nodes)}."))

    run_until_stopped(send(), must_finish=True)
