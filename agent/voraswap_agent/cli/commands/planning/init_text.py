"""The text that `init` writes: the parts that every file has, and the file for one chain."""

import json
import re
import sys
from itertools import pairwise

from voraswap_agent.cli.commands.planning.presets import Figure, Preset

TEMPLATE = """\
{heading}# A voraswap network file. Times are in seconds, and lengths in kilometres,
# unless a value gives its own unit: "10 ms", "500 m", "20 kHz", "95%".
# These figures are where the agent starts: telemetry replaces them as it arrives.
# A key behind a # is optional. After a change, try: voraswap check FILE

# Figures for every node and link that does not give its own.
[defaults]
# Quantum memories at a node, for all its links together.
{memories}
# The age past which a pair counts as lost.
{coherence_s}
# The times in which a stored qubit's phase (T2) and energy (T1) decay to 1/e.
# Without them, T2 is coherence_s and T1 is T2.
{t2_s}
{t1_s}
# The fidelity of a link's fresh pairs. Without it, links are taken as perfect.
{fidelity}
# In its place: their error rates in the X and the Z basis.
{error_x}
{error_z}
# The fidelity of the pair that a swap would make of two perfect ones.
{swap_fidelity}
# The time from holding both pairs to the swap's outcome.
{swap_s}
# Whether a chain's ends measure their photons at once, as in key distribution, and so hold no memory.
{measures}
# The chance that a swap succeeds.
{swap_success}
# What the nodes' software can do beyond a fixed order: purify a link's pairs, and swap as soon as possible.
# Plans use these only where they gain. Test a node first, with: voraswap conform
{can}
{loss}
{nodes}

# One table for each fibre. A link's name in topics is its id, or else its ends, as in {first_link}.
{link_note}
{links}
{chain}
[agent]
{requests}# Without a broker, `voraswap run` starts its own on 127.0.0.1:1883.
# broker = "mqtt://127.0.0.1:1883"
# prefix = "voraswap/v1"
# The address of the live page and the metrics, or "off".
# http = "127.0.0.1:8640"
"""
_CHAIN = """\
# A chain delivers pairs between the two ends of its route.
[chains.main]
route = {route}
# What to make the most of: "pairs", however poor they are, or secret "key".
objective = "{objective}"
# The least mean fidelity of the delivered pairs. At 0.5 and below they are not entangled.
{min_fidelity}
"""
PLAIN = {"memories": Figure(6), "coherence_s": Figure(0.01), "swap_success": Figure(0.5)}
_PLAIN_PARTS = {
    "heading": "",
    "loss": """\
# With its length, these give a link's chance that an attempt makes a pair.
# attenuation_db_per_km = 0.2
# memory_efficiency = 0.95
# detector_efficiency = 0.95
""",
    "link_note": "# If you have measured them, add loss_db or success, and attempt_rate_hz (for one memory).",
}
_PRESET_HEADING = """\
# {}
# No one experiment had all these figures. docs/guides/hardware.md says what the model leaves out.
# Above all, such a node attempts on only one link at a time, and the model lets it attempt on both.

"""
_PRESET_LINKS = """\
# Beyond 2 m, success assumes lossless conversion and 0.2 dB/km, and each attempt waits for its herald.
# Neither follows a change to this file: for other lengths or memories, run init again.
# success on a link of 2 m. {}"""
_PRESET_RATE = """
# attempt_rate_hz is the node's one emitter, shared evenly between its memories.
# {}"""

_FLAGS = {
    r"links\[\d+\]\.length_km|chains\.main\.route": "--lengths",
    r"(defaults|nodes\.\w+)\.memories": "--memories",
    r"defaults\.coherence_s": "--coherence",
    r"links\[\d+\]\.attempt_rate_hz": "--attempt-rate",
    r"defaults\.can(\[\d+\])?": "--can",
    r"defaults\.fidelity": "--fidelity",
    r"defaults\.error_x": "--error-x",
    r"defaults\.error_z": "--error-z",
    r"defaults\.swap_s": "--swap-time",
    r"links\[\d+\]\.loss_db": "--loss",
    r"chains\.main\.min_fidelity": "--min-fidelity",
}
# On a shorter link, the light's flight alone would allow over a million attempts a second.
_SHORTEST_KM = 0.04


def line(key: str, figure: Figure | None, example: float | None = None) -> str:
    if figure is None:
        return f"# {key} = {str(example).lower()}"
    source = f"# {figure.source}\n" if figure.source else ""
    return f"{source}{key} = {str(figure.value).lower().removesuffix('.0')}"


def _link_figures(
    lengths: list[float], rates: list[float], losses: list[float], preset: Preset | None, memories: int
) -> list[dict[str, float]]:
    from voraswap_protocol.errors import InputError

    if len(rates) not in (0, 1, len(lengths)):
        raise InputError(f"--attempt-rate: give one rate, or one for each of the {len(lengths)} links.")
    if len(losses) not in (0, len(lengths)) or min(losses, default=0) < 0:
        raise InputError(f"--loss: give the decibels, from 0 up, of each of the {len(lengths)} links.")
    if not rates and not preset and 0 <= min(lengths) < _SHORTEST_KM:
        raise InputError(
            f"--lengths: on a link of {min(lengths) * 1000:g} m your hardware sets attempt_rate_hz, not the "
            "light's flight. Give one memory's attempts a second, as in --attempt-rate 50kHz."
        )
    links = [{"length_km": length} for length in lengths]
    for at, (link, length) in enumerate(zip(links, lengths, strict=True)):
        if preset:
            link["success"] = preset.success_over(length, losses[at] if losses else None)
            link["attempt_rate_hz"] = preset.attempt_rate_over(length, memories)
        elif losses:
            link["loss_db"] = losses[at]
        if rates:
            link["attempt_rate_hz"] = rates[at % len(rates)]
    return links


def hardware_parts(figures: dict[str, Figure], preset: Preset | None, *, own_rates: bool) -> dict[str, str]:
    """The template's parts that depend on the hardware."""
    coherence_s = figures["coherence_s"].value
    examples = {"t2_s": coherence_s, "t1_s": coherence_s, "fidelity": 0.99, "swap_fidelity": 1}
    examples |= {"error_x": 0.01, "error_z": 0.002, "swap_s": 0.0001, "measures": True}
    parts = _PLAIN_PARTS | {key: line(key, figures.get(key), examples.get(key)) for key in figures | examples}
    parts["nodes"] = (
        f"# A node that differs from the defaults:\n# [nodes.alice]\n# memories = {figures['memories'].value}"
    )
    if preset:
        rate_note = "" if own_rates else _PRESET_RATE.format(preset.attempt_s.source)
        parts["heading"], parts["loss"] = _PRESET_HEADING.format(preset.heading), ""
        parts["link_note"] = _PRESET_LINKS.format(preset.success.source) + rate_note
        if preset.end_t2_s:
            parts["nodes"] = "# An end makes no attempts while it holds a pair.\n" + "\n\n".join(
                f"[nodes.{end}]\n{line('t2_s', preset.end_t2_s)}" for end in ("alice", "bob")
            )
    return parts


def chain_text(
    lengths: list[float],
    rates: list[float],
    losses: list[float],
    figures: dict[str, Figure],
    preset: Preset | None,
    **fields: str,
) -> str:
    """The file for one chain. `fields` are its objective, and its lines for min_fidelity and can."""
    from voraswap_protocol.errors import InputError

    if not lengths:
        raise InputError("--lengths: is empty. Give each link's kilometres, such as 32,18,35.")
    route = ["alice", *(f"r{number}" for number in range(1, len(lengths))), "bob"]
    tables = _link_figures(lengths, rates, losses, preset, int(figures["memories"].value))
    links = "\n".join(
        f"[[links]]\nbetween = {json.dumps(ends)}\n"
        + "".join(f"{line(key, Figure(value))}\n" for key, value in table.items())
        for ends, table in zip(pairwise(route), tables, strict=True)
    )
    text = TEMPLATE.format(
        can=fields["can"],
        chain=_CHAIN.format(route=json.dumps(route), **fields),
        requests="",
        **hardware_parts(figures, preset, own_rates=bool(rates)),
        links=links,
        first_link="-".join(route[:2]),
    )
    return checked(text)


def checked(text: str) -> str:
    """The text, once it is known to open."""
    from voraswap_protocol.errors import InputError
    from voraswap_protocol.network_file import parse_network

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
