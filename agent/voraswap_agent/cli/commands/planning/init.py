"""The command that writes a first network file."""

import json
import re
import shlex
import sys
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal

import typer

from voraswap_agent.cli.options import numbers, quantity, quantity_option

_TEMPLATE = """\
# A voraswap network file. Times are in seconds, and lengths in kilometres,
# unless a value gives its own unit: "10 ms", "500 m", "20 kHz", "95%".
# These figures are where the agent starts: telemetry replaces them as it arrives.
# A key behind a # is optional. After a change, try: voraswap check FILE

# Figures for every node and link that does not give its own.
[defaults]
# Quantum memories at a node, for all its links together.
memories = {memories}
# The age past which a pair counts as lost.
coherence_s = {coherence_s}
# The times in which a stored qubit's phase (T2) and energy (T1) decay to 1/e.
# Without them, T2 is coherence_s and T1 is T2.
# t2_s = {coherence_s}
# t1_s = {coherence_s}
# The fidelity of a link's fresh pairs. Without it, links are taken as perfect.
{fidelity}
# The fidelity of the pair that a swap would make of two perfect ones.
# swap_fidelity = 1
# The chance that a swap succeeds.
swap_success = 0.5
# With its length, these give a link's chance that an attempt makes a pair.
# attenuation_db_per_km = 0.2
# memory_efficiency = 0.95
# detector_efficiency = 0.95

# A node that differs from the defaults:
# [nodes.alice]
# memories = {memories}

# One table for each fibre. A link's name in topics is its id, or else its ends, as in {first_link}.
# If you have measured them, add success and attempt_rate_hz (for one memory).
{links}
# A chain delivers pairs between the two ends of its route.
[chains.main]
route = {route}
# What to make the most of: "pairs", however poor they are, or secret "key".
objective = "{objective}"
# The least mean fidelity of the delivered pairs. At 0.5 and below they are not entangled.
{min_fidelity}

[agent]
# Without a broker, `voraswap run` starts its own on 127.0.0.1:1883.
# broker = "mqtt://127.0.0.1:1883"
# prefix = "voraswap/v1"
# The address of the live page and the metrics, or "off".
# http = "127.0.0.1:8640"
"""

_FLAGS = {
    r"links\[\d+\]\.length_km|chains\.main\.route": "--lengths",
    r"(defaults|nodes\.\w+)\.memories": "--memories",
    r"defaults\.coherence_s": "--coherence",
    r"links\[\d+\]\.attempt_rate_hz": "--attempt-rate",
    r"defaults\.fidelity": "--fidelity",
    r"chains\.main\.min_fidelity": "--min-fidelity",
}
# On a shorter link, the light's flight alone would allow over a million attempts a second.
_SHORTEST_KM = 0.04


def init(
    lengths: Annotated[str, typer.Option(metavar="KM,KM,…", help="Each link's kilometres, or as in 500m.")],
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="The file to write, or - for standard output.")
    ] = Path("network.toml"),
    memories: Annotated[int, typer.Option(metavar="N", help="Quantum memories at each node.")] = 6,
    coherence: Annotated[
        float, quantity_option("coherence_s", "SECONDS", "How long a memory holds a pair: 0.01, or 10ms.")
    ] = 0.01,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    fidelity: Annotated[
        float | None,
        quantity_option("fidelity", "F", "The fidelity of each link's fresh pairs, such as 0.99."),
    ] = None,
    objective: Annotated[
        Literal["pairs", "key"], typer.Option(help="What to make the most of: pairs, or secret key.")
    ] = "pairs",
    min_fidelity: Annotated[
        float | None, quantity_option("fidelity", "F", "The least mean fidelity of the delivered pairs.")
    ] = None,
    attempt_rate: Annotated[
        str | None,
        typer.Option(
            "--attempt-rate",
            "--attempt-rate-hz",
            metavar="HZ[,HZ,…]",
            help="One memory's attempts a second, such as 50kHz: for all links, or for each. "
            "Without it they follow from the lengths, which must then be 40 m or more.",
        ),
    ] = None,
) -> None:
    """Write a commented network file for one chain.

    Example: voraswap init --lengths 32,18,35 --coherence 0.1 --fidelity 0.99 --objective key
    """
    from voraswap_protocol.errors import printable

    text = _checked_text(
        numbers(lengths, "--lengths", quantity("length_km")),
        numbers(attempt_rate or "", "--attempt-rate", quantity("attempt_rate_hz")),
        memories=memories,
        coherence_s=coherence,
        objective=objective,
        fidelity=_optional("fidelity", fidelity, 0.99),
        min_fidelity=_optional("min_fidelity", min_fidelity, 0.8),
    )
    if str(file) == "-":
        print(text, end="")
        return
    _write(file, text, force=force)
    name = printable(shlex.quote(f"./{file}" if str(file).startswith("-") else str(file)))
    print(f"Wrote {name}. Next:")
    steps = {
        f"plan {name} --advise": "see the plan, and what would improve it",
        f"run {name}": "start the agent, with a broker of its own",
        f"emulate {name}": "in a second terminal: repeaters without a lab",
    }
    for command, purpose in steps.items():
        print(f"  voraswap {command:{max(map(len, steps))}}  # {purpose}")


def _optional(key: str, value: float | None, example: float) -> str:
    return f"# {key} = {example}" if value is None else f"{key} = {value}"


def _rate_lines(lengths: list[float], rates: list[float]) -> list[str]:
    from voraswap_protocol.errors import InputError

    if len(rates) not in (0, 1, len(lengths)):
        raise InputError(f"--attempt-rate: give one rate, or one for each of the {len(lengths)} links.")
    if not rates and 0 <= min(lengths) < _SHORTEST_KM:
        raise InputError(
            f"--lengths: on a link of {min(lengths) * 1000:g} m your hardware sets attempt_rate_hz, not the "
            "light's flight. Give one memory's attempts a second, as in --attempt-rate 50kHz."
        )
    lines = [f"attempt_rate_hz = {str(rate).removesuffix('.0')}\n" for rate in rates] or [""]
    return lines * (len(lengths) // len(lines))


def _checked_text(lengths: list[float], rates: list[float], **fields: object) -> str:
    from voraswap_protocol.errors import InputError
    from voraswap_protocol.network_file import parse_network

    if not lengths:
        raise InputError("--lengths: is empty. Give each link's kilometres, such as 32,18,35.")
    route = ["alice", *(f"r{number}" for number in range(1, len(lengths))), "bob"]
    links = "\n".join(
        f"[[links]]\nbetween = {json.dumps(ends)}\nlength_km = {str(length).removesuffix('.0')}\n{rate}"
        for ends, length, rate in zip(pairwise(route), lengths, _rate_lines(lengths, rates), strict=True)
    )
    text = _TEMPLATE.format(
        **fields,
        links=links,
        first_link="-".join(route[:2]),
        route=json.dumps(route),
    )
    try:
        network = parse_network(text, "init")
    except InputError as error:
        # There is no file to mend yet, so the flag takes the blame.
        problem = str(error).removeprefix("init: ")
        for key, flag in _FLAGS.items():
            problem = re.sub(f"^({key}):", f"{flag}:", problem)
        raise InputError(problem) from None
    for warning in network.warnings:
        print(f"! {warning}", file=sys.stderr)
    return text


def _write(file: Path, text: str, *, force: bool) -> None:
    from voraswap_protocol.errors import InputError, printable

    name = printable(str(file))
    try:
        with file.open("w" if force else "x", encoding="utf-8") as opened:
            opened.write(text)
    except OSError as error:
        if isinstance(error, FileExistsError) and not file.is_dir():
            raise InputError(f"{name}: exists already. Name another file, or add --force.") from None
        raise InputError(f"{name}: cannot be written: {error.strerror}. Name another file.") from None
