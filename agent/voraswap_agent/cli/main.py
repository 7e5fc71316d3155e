"""The voraswap command: its subcommands, and how errors become messages and exit statuses."""

import io
import os
import signal
import sys

import typer

from voraswap_agent.cli import (
    acl,
    agent,
    check,
    compare,
    conform,
    demo,
    engine,
    planning,
    recordings,
    testbed,
    watch,
)

app = typer.Typer(
    name="voraswap",
    help="A controller for quantum repeater chains: link telemetry in, swap instructions out, over MQTT.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for command in (
    demo.demo,
    agent.run,
    check.check,
    acl.acl,
    planning.plan,
    watch.status,
    watch.stop,
    recordings.record,
    recordings.replay,
    testbed.emulate,
    testbed.simulate,
    compare.compare,
    conform.conform,
    engine.score,
    engine.order,
):
    app.command()(command)


@app.callback()
def _before_any_command() -> None:
    from voraswap_agent.cli.logs import set_up_logs

    set_up_logs()


def main() -> None:
    # The matrices are small: more BLAS threads only take time from the event loop.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # After each system call the event loop waits this long for a planning thread to give way.
    sys.setswitchinterval(0.001)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Names are any text, and JSON is UTF-8, whatever the locale can spell.
        sys.stdout.reconfigure(encoding="utf-8")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit(0))
    try:
        app()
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
