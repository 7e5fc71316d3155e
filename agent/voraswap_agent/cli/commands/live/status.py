"""The command that looks at what a broker holds."""

from voraswap_agent.cli.options import BrokerOption, JsonOption, PrefixOption


def status(broker: BrokerOption = None, prefix: PrefixOption = None, as_json: JsonOption = False) -> None:
    """Show the agents, chains and rollouts on a broker.

    Example: voraswap status --broker mqtt://127.0.0.1:1883
    """
    import json

    from voraswap_agent.cli.lifetime import run_until_stopped
    from voraswap_agent.cli.settings import broker_of, load_settings
    from voraswap_agent.cli.views.status import show_status, status_of
    from voraswap_agent.daemon.admin.survey import surveyed
    from voraswap_protocol.topics import Topics

    settings = load_settings(broker=broker, prefix=prefix)

    async def look() -> None:
        async with surveyed(broker_of(settings), Topics(settings.prefix)) as (survey, _):
            found = status_of(survey)
        if as_json:
            print(json.dumps(found))
        else:
            show_status(found, settings.prefix)

    run_until_stopped(look(), must_finish=True)
