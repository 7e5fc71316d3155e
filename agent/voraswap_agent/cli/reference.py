"""The page docs/reference/commands.md, written from the commands' own help so that the two cannot part."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

from voraswap_agent.cli.main import app
from voraswap_protocol.network import Settings

_GROUP: Any = typer.main.get_command(app)

_OPENING = """\
# Commands

<!-- Written by `make docs` from the commands' help. Change it there. -->

`voraswap COMMAND --help` shows the same as this page, and `voraswap --version` the version.

| command | does |
|---|---|
{summaries}

## Output and exit status

Results go to standard output. Logs go to standard error, as JSON lines unless it is a terminal.

| status | means |
|---|---|
| 0 | success, or an end of `run`, `record`, `emulate` or `demo` by Ctrl-C or SIGTERM |
| 1 | a failure elsewhere: a broker that cannot be used, a port that is taken, a test that failed |
| 2 | a wrong call or a wrong file. The message names the flag or the key |
| 130, 143 | Ctrl-C or SIGTERM stopped any other command early. `conform` reports its checks, and gives 1 |

## Variables

Flags beat `VORASWAP_*` variables, which beat the [network file](network-file.md). An empty variable counts
as unset. Each key of `[agent]` has a variable, its name in capitals:

{variables}.

The password has no key and no flag: set `VORASWAP_PASSWORD`, or name a file that holds it.

## Shell completion

`voraswap --install-completion` sets up completion of commands and flags for the shell that you call it from,
from the next terminal on. To try it in this one alone: `eval "$(voraswap --show-completion)"`. It is
tested in bash; the scripts for zsh, fish and PowerShell are Typer's own, and were not run.
"""


def reference() -> str:
    summaries = (
        f"| [`{name}`](#{name}) | {command.short_help} |" for name, command in _GROUP.commands.items()
    )
    opening = _OPENING.format(
        summaries="\n".join(summaries),
        variables=", ".join(f"`VORASWAP_{key.upper()}`" for key in Settings.model_fields),
    )
    sections = ("\n\n".join(_section(name, command)) + "\n" for name, command in _GROUP.commands.items())
    return "\n".join([opening, *sections])


def _section(name: str, command: Any) -> Iterator[str]:
    yield f"## {name}"
    usage = (_written(one) for one in command.params if one.required or _is_argument(one))
    yield f"`{' '.join(['voraswap', name, *usage])} [OPTIONS]`"
    for paragraph in command.help.replace("\b\n", "").split("\n\n"):
        example = paragraph.removeprefix("Example: ")
        yield _marked(" ".join(paragraph.split())) if example == paragraph else f"```text\n{example}\n```"
    rows = [f"| `{_written(one)}` | {_marked(one.help or '')} | {_default(one)} |" for one in command.params]
    # A bar inside a cell would end it.
    rows = [re.sub(r"(?<=\S)\|(?=\S)", r"\\|", row) for row in rows]
    yield "\n".join(["| argument | means | default |", "|---|---|---|", *rows])


def _is_argument(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "argument")


def _written(parameter: Any) -> str:
    if _is_argument(parameter):
        return str(parameter.metavar if parameter.required else f"[{parameter.metavar}]")
    return str(parameter.get_help_record(typer.Context(_GROUP))[0])


def _default(parameter: Any) -> str:
    if parameter.required:
        return "required"
    default = parameter.default
    return "" if default is None or default is False or default == "" else f"`{default}`"


def _marked(text: str) -> str:
    """Help with its flags and variables set as code."""
    return re.sub(
        r"`[^`]*`|(--[a-z][\w-]*|VORASWAP_\w+)", lambda found: f"`{found[1]}`" if found[1] else found[0], text
    )


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(reference(), encoding="utf-8")
