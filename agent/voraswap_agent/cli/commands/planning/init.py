"""The command that writes a first network file."""

import contextlib
import json
import re
import shlex
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from voraswap_agent.cli.commands.planning.init_text import PLAIN, chain_text, line
from voraswap_agent.cli.commands.planning.presets import BENCH_KM, PRESETS, Figure
from voraswap_agent.cli.options import numbers, quantity, quantity_option

_MOST_NAMED = 5


def init(
    lengths: Annotated[
        str | None,
        typer.Option(
            metavar="KM,KM,…",
            help="Each link's kilometres, or as in 500m. Needed without --hardware or --from. "
            "With --from, one length, for the links that have none.",
        ),
    ] = None,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="The file to write, or - for standard output.")
    ] = Path("network.toml"),
    memories: Annotated[
        int | None, typer.Option(metavar="N", help="Quantum memories at each node: 6, or the hardware's.")
    ] = None,
    coherence: Annotated[
        float | None,
        quantity_option("coherence_s", "SECONDS", "How long a memory holds a pair: 10ms, or the hardware's."),
    ] = None,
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
    hardware: Annotated[
        Literal["nv", "ion"] | None,
        typer.Option(
            case_sensitive=False,
            help="Start from published figures for NV centres or trapped ions. Other flags override them.",
        ),
    ] = None,
    can: Annotated[
        str | None,
        typer.Option(metavar="purify,asap", help="What the nodes' software can do: either, or both."),
    ] = None,
    source: Annotated[
        Path | None,
        typer.Option(
            "--from",
            metavar="TOPOLOGY",
            help="Take the nodes and links from GML, GraphML, node-link JSON, SeQUeNCe's JSON or a CSV.",
        ),
    ] = None,
    length_unit: Annotated[
        Literal["km", "m", "mi"] | None,
        typer.Option(case_sensitive=False, help="With --from: the unit of lengths that do not name one."),
    ] = None,
    loss: Annotated[
        str | None,
        typer.Option(
            "--loss", "--loss-db", metavar="DB,DB,…", help="Each link's measured loss, in decibels."
        ),
    ] = None,
    error_x: Annotated[
        float | None,
        quantity_option(
            "error_x", "E", "With --error-z, in place of --fidelity: the links' error rate in X."
        ),
    ] = None,
    error_z: Annotated[float | None, quantity_option("error_z", "E", "The links' error rate in Z.")] = None,
    swap_time: Annotated[
        float | None, quantity_option("swap_s", "SECONDS", "How long a swap takes, such as 300us.")
    ] = None,
    measures: Annotated[
        bool, typer.Option("--measures", help="Ends measure at once, as in key distribution.")
    ] = False,
) -> None:
    """Write a commented network file for one chain, or for a whole topology.

    Example: voraswap init --lengths 32,18,35 --coherence 0.1 --fidelity 0.99 --objective key
    """
    from voraswap_protocol.errors import InputError, printable

    preset = PRESETS[hardware] if hardware else None
    if length_unit and source is None:
        raise InputError("--length-unit: is for a topology. Add --from, or write lengths as in 500m.")
    if lengths is None and preset is None and source is None:
        raise InputError("--lengths: is missing. Give each link's kilometres, such as 32,18,35.")
    given = {"memories": memories, "coherence_s": coherence, "fidelity": fidelity}
    given |= {"error_x": error_x, "error_z": error_z, "swap_s": swap_time, "measures": measures or None}
    figures = (preset.figures if preset else PLAIN) | {
        key: Figure(value) for key, value in given.items() if value is not None
    }
    if fidelity is None and (error_x, error_z) != (None, None):
        figures.pop("fidelity", None)
    if loss is not None and source is not None:
        raise InputError("--loss: is for one chain. With --from, give the topology a column loss_db.")
    if preset and coherence is not None:
        # The flag speaks for every node, and for T1 as well if that would be the shorter.
        preset = preset._replace(end_t2_s=None)
        if "t1_s" in figures and figures["t1_s"].value < coherence:
            del figures["t1_s"]
    features = re.findall(r"[^,\s]+", (can or "").lower())
    lengths_km = numbers(lengths or "", "--lengths", quantity("length_km"))
    rates = numbers(attempt_rate or "", "--attempt-rate", quantity("attempt_rate_hz"))
    fields = {
        "objective": objective,
        "min_fidelity": line("min_fidelity", None if min_fidelity is None else Figure(min_fidelity), 0.8),
        "can": f"can = {json.dumps(features, ensure_ascii=False)}"
        if features
        else '# can = ["purify", "asap"]',
    }
    told: list[tuple[str, bool]] = []
    if source is None:
        losses = numbers(loss or "", "--loss", quantity("loss_db"))
        text = chain_text(
            [BENCH_KM] * 2 if lengths is None else lengths_km, rates, losses, figures, preset, **fields
        )
    else:
        from voraswap_agent.cli.commands.planning.init_topology import Flags, topology_text

        with contextlib.suppress(OSError):
            if file.samefile(source):
                raise InputError(
                    f"{printable(str(file))}: is the topology itself. Name another file to write."
                )
        overridden = {key for key, value in given.items() if value is not None}
        flags = Flags(length_unit, lengths_km, rates, overridden, min_fidelity)
        text, notes = topology_text(source, flags, figures, preset, **fields)
        told = [(note.sentence(_MOST_NAMED), note.warns) for note in notes]
    is_piped = str(file) == "-"
    if is_piped:
        print(text, end="")
    else:
        _write(file, text, force=force)
    for sentence, warns in told:
        stream = sys.stderr if is_piped or warns else sys.stdout
        print(f"{'! ' * warns}{sentence}", file=stream, flush=True)
    if not is_piped:
        _say_next(file, has_chain=source is None)


def _say_next(file: Path, *, has_chain: bool) -> None:
    from voraswap_protocol.errors import printable

    name = printable(shlex.quote(f"./{file}" if str(file).startswith("-") else str(file)))
    print(
        f"Wrote {name}. Next:" if has_chain else f"Wrote {name}. Add a chain, as its last lines show. Then:"
    )
    steps = {
        f"plan {name} --advise": "see the plan, and what would improve it",
        f"run {name}": "start the agent, with a broker of its own",
        f"emulate {name}": "in a second terminal: repeaters without a lab",
    }
    for command, purpose in steps.items():
        print(f"  voraswap {command:{max(map(len, steps))}}  # {purpose}")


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
