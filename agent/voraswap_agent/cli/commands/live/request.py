"""The command that asks an agent for a chain."""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from voraswap_agent.cli.options import BrokerOption, JsonOption, PrefixOption, blaming_flags, quantity_option

if TYPE_CHECKING:
    from voraswap_protocol.messages import Answer


def request(
    name: Annotated[
        str, typer.Option("--name", metavar="NAME", help="What to call the chain.", show_default=False)
    ],
    ends: Annotated[
        list[str] | None,
        typer.Argument(metavar="A B", help="The two nodes that are to share pairs.", show_default=False),
    ] = None,
    objective: Annotated[
        Literal["pairs", "key"], typer.Option(help="What to maximise: pairs or secret key, each per second.")
    ] = "pairs",
    min_fidelity: Annotated[
        float | None, quantity_option("min_fidelity", "F", "The least mean fidelity of the pairs.")
    ] = None,
    min_pairs_per_s: Annotated[
        float | None, quantity_option("attempt_rate_hz", "RATE", "The least rate, in pairs a second.")
    ] = None,
    weight: Annotated[
        float, typer.Option(metavar="W", help="How much the chain counts against the others.")
    ] = 1,
    until: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="When it ends: Unix seconds, or an ISO time, in UTC by default."),
    ] = None,
    duration: Annotated[
        float | None, quantity_option("duration_s", "TIME", "How long it lasts, such as 90 or 10min.")
    ] = None,
    withdraw: Annotated[bool, typer.Option("--withdraw", help="End the request of this name.")] = False,
    follow: Annotated[
        bool, typer.Option("--follow", help="Also print the later answers, until the request ends.")
    ] = False,
    timeout: Annotated[
        float | None, quantity_option("timeout_s", "TIME", "How long to wait for an answer; 10 s by default.")
    ] = None,
    broker: BrokerOption = None,
    prefix: PrefixOption = None,
    as_json: JsonOption = False,
) -> None:
    """Ask a running agent for a chain between two nodes.

    It prints the answer, and exits with 1 on a rejection. The agent's file must have requests = true.

    Example: voraswap request alice bob --name demo --min-pairs-per-s 20 --duration 10min
    """
    import time

    from voraswap_agent.cli.lifetime import run_until_stopped
    from voraswap_agent.cli.settings import broker_of, load_settings
    from voraswap_protocol import Requester
    from voraswap_protocol.errors import InputError
    from voraswap_protocol.messages import Answer

    if not withdraw and len(ends or ()) != 2:
        raise InputError("A B: name the chain's two ends, as in: voraswap request alice bob --name demo")
    if until is not None and duration is not None:
        raise InputError("--duration: --until already says when it ends. Give one of them.")
    for flag, seconds in (("--duration", duration), ("--timeout", timeout)):
        if seconds is not None and not 0 < seconds < 1e9:
            raise InputError(f"{flag}: should be over 0 and under 10⁹ seconds, not {seconds:g}.")
    settings = load_settings(broker=broker, prefix=prefix)
    login, timeout_s, rejected = broker_of(settings), timeout or 10, False

    async def ask() -> None:
        nonlocal rejected
        with blaming_flags("name", "min_fidelity", "min_pairs_per_s", "weight", "until"):
            async with Requester(name, broker=login, prefix=settings.prefix) as requester:
                if withdraw:
                    none = Answer(state="ended", reason="no request of this name was running.")
                    _show(name, await requester.withdraw(timeout_s=timeout_s) or none, as_json)
                    return
                answer = await requester.request(
                    ends or (),
                    objective=objective,
                    min_fidelity=min_fidelity,
                    min_pairs_per_s=min_pairs_per_s,
                    weight=weight,
                    until=until if duration is None else time.time() + duration,
                    timeout_s=timeout_s,
                )
                _show(name, answer, as_json)
                rejected = answer.state == "rejected"
                if follow:
                    async for answer in requester.answers():
                        _show(name, answer, as_json)

    run_until_stopped(ask(), must_finish=True)
    if rejected:
        raise typer.Exit(1)


def _show(name: str, answer: "Answer", as_json: bool) -> None:
    from voraswap_protocol.errors import printable

    line = printable(f"Request {name} is {answer.state}: {answer.reason}")
    print(answer.model_dump_json() if as_json else line, flush=True)
