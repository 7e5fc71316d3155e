"""The voraswap command: its subcommands, and how errors become messages and exit statuses."""

import inspect
import io
import os
import signal
import sys
from typing import Annotated

import typer

from voraswap_agent.cli.commands.live import acl, record, replay, request, run, status, stop
from voraswap_agent.cli.commands.planning import check, init, order, plan, score
from voraswap_agent.cli.commands.testbed import compare, conform, demo, emulate, simulate

# Being stopped is how these end. Any other command has then not done its job.
_ENDLESS = {"run", "record", "emulate", "demo"}

app = typer.Typer(
    name="voraswap",
    help="A controller for quantum repeater chains: link telemetry in, swap instructions out, over MQTT.",
    epilog="Start with `voraswap demo`. For a command's flags and an example: voraswap COMMAND --help",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for command in (
    demo.demo,
    init.init,
    check.check,
    plan.plan,
    run.run,
    acl.acl,
    status.status,
    request.request,
    stop.stop,
    record.record,
    replay.replay,
    emulate.emulate,
    simulate.simulate,
    compare.compare,
    conform.conform,
    score.score,
    order.order,
):
    described = inspect.getdoc(command) or ""
    app.command(
        # A summary that is given is wrapped on a narrow terminal, where one that is derived is cut off.
        short_help=described.partition("\n")[0],
        # The mark keeps an example on one line, so that it can be pasted.
        help=described.replace("\nExample:", "\n\b\nExample:"),
    )(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"voraswap {version('voraswap')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    from voraswap_agent.cli.logs import set_up_logs

    set_up_logs()


class _CutShort(SystemExit):
    """An end by a signal, with the status that a shell gives it."""

    def __init__(self, by: signal.Signals) -> None:
        super().__init__(128 + by)
        self.by = by


def _cut_short(number: int, _frame: object) -> None:
    raise _CutShort(signal.Signals(number))


def main() -> None:
    # The matrices are small: more BLAS threads only take time from the event loop.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # After each system call the event loop waits this long for a planning thread to give way.
    sys.setswitchinterval(0.001)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Names are any text, and JSON is UTF-8, whatever the locale can spell.
        sys.stdout.reconfigure(encoding="utf-8")
    endless = _ENDLESS.intersection(sys.argv[1:2])
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, (lambda *_: sys.exit(0)) if endless else _cut_short)
    try:
        app()
    except _CutShort as stop:
        print(f"Stopped by {stop.by.name} before it had finished.", file=sys.stderr)
        raise
    except Exception as error:
        sys.exit(_report(error))


def _report(error: BaseException) -> int:
    """Print one message for an error that a person can mend, and return the exit status."""
    from voraswap_engine import TooLargeError
    from voraswap_protocol.errors import BrokerError, InputError

    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if not isinstance(error, InputError | TooLargeError | BrokerError | OSError):
        raise error
    print(error, file=sys.stderr)
    return 2 if isinstance(error, ValueError) else 1
