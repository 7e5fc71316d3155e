"""The command that looks at what a broker holds."""

from typing import Annotated

import typer

from voraswap_agent.cli.options import BrokerOption, JsonOption, PrefixOption


def status(
    broker: BrokerOption = None,
    prefix: PrefixOption = None,
    as_json: JsonOption = False,
    chain: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Also ask for this chain by name, on a broker that cannot list its chains. May be repeated.",
        ),
    ] = None,
) -> None:
    """Show the agents, chains, rollouts and requests on a broker.

    Example: voraswap status --broker mqtt://127.0.0.1:1883
    """
    import json
    import sys

    from voraswap_agent.cli.lifetime import run_until_stopped
    from voraswap_agent.cli.settings import broker_of, load_settings
    from voraswap_agent.cli.views.status import show_status, status_of
    from voraswap_agent.daemon.admin.retention import Retention
    from voraswap_agent.daemon.admin.survey import surveyed
    from voraswap_protocol.topics import Topics
    from voraswap_protocol.values import normal_name

    settings = load_settings(broker=broker, prefix=prefix)

    async def look() -> None:
        named = filter(None, map(normal_name, chain or ()))
        async with surveyed(broker_of(settings), Topics(settings.prefix), *named) as (survey, _):
            found = status_of(survey)
        if survey.retention is Retention.EXACT_ONLY:
            print(
                "This broker sends no retained message to a wildcard, so a chain that no live agent serves "
                "shows only if you name it: --chain NAME.",
                file=sys.stderr,
            )
        elif survey.retention is not Retention.FULL:
            print(f"This broker {survey.retention.value}", file=sys.stderr)
        if as_json:
            print(json.dumps(found))
        else:
            show_status(found, settings.prefix)

    run_until_stopped(look(), must_finish=True)
