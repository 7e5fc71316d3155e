"""The command that shows what the agent would have made of a recording."""

from pathlib import Path
from typing import Annotated

import typer

from voraswap_agent.cli.options import JsonOption, NetworkArgument, PrefixOption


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
    from voraswap_agent.core.control import replay as core
    from voraswap_agent.core.effects import Note
    from voraswap_agent.daemon.notes import write_note
    from voraswap_protocol.recording import read_recording

    for outcome in core.replay(load_network(network, prefix=prefix), read_recording(recording)):
        if isinstance(outcome, Note):
            write_note(outcome)
        else:
            print(outcome.model_dump_json() if as_json else plan_line(outcome), flush=True)
