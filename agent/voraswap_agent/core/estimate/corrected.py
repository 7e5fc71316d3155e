"""A route's figures as its calibration has them, in numbers and in a physicist's words."""

from collections.abc import Iterator, Mapping, Sequence
from math import exp, floor, inf, log, log10
from statistics import fmean, harmonic_mean

from voraswap_agent.core.estimate.figures import Figures
from voraswap_protocol.errors import printable
from voraswap_protocol.messages import Calibration
from voraswap_protocol.noise import RANDOM, error_rates, fidelity_and_bias

_CLEAR_ERRORS, _CLEAR_RATE, _CLEAR_GAIN = 2.0, 0.05, 0.002
# How the fidelity moves with the corrections to T2, T1 and the noise, if no plan has shown that.
_USUAL_SLOPE = (0.05, 0.01, -0.7)
_WORTH_A_PLAN = {"t2_factor": 0.08, "t1_factor": 0.15, "swap_noise": 0.005, "rate_factor": 0.03}
_FIDELITY_WORTH_A_PLAN = 0.0006


def headroom(figures: Figures) -> float:
    """The most noise that a correction can take away: all that of the swaps, and of untested links."""
    untested = (figures["link_fidelity"][at] for at in figures.from_file.get("link_fidelity", ()))
    return sum(map(_noise, (*figures["swap_fidelity"], *untested)))


def all_noise(figures: Figures) -> float:
    return sum(map(_noise, (*figures["swap_fidelity"], *figures["link_fidelity"])))


def corrected(figures: Figures) -> Mapping[str, tuple[float, ...]]:
    """The values on which a chain is planned."""
    if (calibration := figures.calibration) is None:
        return figures.values
    swaps, links, extra = figures["swap_fidelity"], figures["link_fidelity"], -log(calibration.swap_noise)
    biases = figures["link_bias"]
    if extra < 0:
        kept, untested = (
            max(1 + extra / (headroom(figures) or 1), 0),
            figures.from_file.get("link_fidelity", ()),
        )
        swaps = tuple(_fidelity(kept * _noise(one)) for one in swaps)
        links = tuple(
            _fidelity(kept * _noise(one)) if at in untested else one for at, one in enumerate(links)
        )
    elif extra and swaps:
        swaps = tuple(_fidelity(_noise(one) + extra / len(swaps)) for one in swaps)
    elif extra:
        errors = (RANDOM - (RANDOM - one) * exp(-extra) for one in error_rates(links[0], biases[0]))
        fidelity, bias = fidelity_and_bias(*errors)
        links, biases = (fidelity,), (bias,)
    return {
        **figures.values,
        "t2_s": tuple(seconds * calibration.t2_factor for seconds in figures["t2_s"]),
        "t1_s": tuple(seconds * calibration.t1_factor for seconds in figures["t1_s"]),
        "swap_s": tuple(seconds + calibration.extra_swap_s for seconds in figures["swap_s"]),
        "swap_fidelity": swaps,
        "link_fidelity": links,
        "link_bias": biases,
    }


def _noise(fidelity: float) -> float:
    return -log(max((4 * fidelity - 1) / 3, 1e-9))


def _fidelity(noise: float) -> float:
    return (1 + 3 * exp(-noise)) / 4


def has_moved(before: Calibration | None, after: Calibration | None, by: float = 1.0) -> bool:
    """Whether a plan might be another for it. `by` scales how far that is."""
    one, other = before or Calibration(), after or Calibration()
    return (
        one.extra_swap_s != other.extra_swap_s
        or abs(sum(_gains(other, other)) - sum(_gains(one, other))) > by * _FIDELITY_WORTH_A_PLAN
        or any(
            abs(log(getattr(one, key) / getattr(other, key))) > by * step
            for key, step in _WORTH_A_PLAN.items()
        )
    )


def _gains(calibration: Calibration, latest: Calibration) -> Sequence[float]:
    """What the corrections to T2, T1 and the noise each add to the fidelity of the latest plan."""
    slope = latest.evidence[0].slope if latest.evidence and latest.evidence[0].tests else _USUAL_SLOPE
    logs = log(calibration.t2_factor), log(calibration.t1_factor), -log(calibration.swap_noise)
    return [one * other for one, other in zip(slope, logs, strict=True)]


def summary(figures: Figures) -> str:
    """It names the corrections that stand out from their errors, or else the one that does most."""
    calibration = figures.calibration
    assert calibration is not None
    clauses, gains = list(_clauses(figures, calibration)), list(map(abs, _gains(calibration, calibration)))
    named = [text for text, errors in sorted(clauses, key=lambda one: -one[1]) if errors >= _CLEAR_ERRORS]
    said = [f"behaves as if {', and as if '.join(named)}"] if named else []
    if not named and max(gains) > _CLEAR_GAIN:
        said.append(f"behaves as if {clauses[gains.index(max(gains))][0]}, though other causes would fit too")
    if abs(calibration.rate_factor - 1) > _CLEAR_RATE:
        share = _with_error(100 * calibration.rate_factor, 100 * calibration.rate_factor_error)
        said.append(f"delivers {share}% of the pairs that its figures give")
    bases = calibration.evidence[0].bases if calibration.evidence else "xz"
    as_said = "behaves as its figures say" if bases == "xz" else "delivers as many pairs as its figures say"
    sentence = f"the chain {'; it '.join(said) or as_said}"
    if bases != "xz":
        untested = {"x": " in Z", "z": " in X"}.get(bases, "")
        sentence += f"; it has no tests{untested} that count"
    if calibration.suspects:
        sentence += f". The noise seems to be at {printable(' or '.join(calibration.suspects))}"
    return sentence


def _clauses(figures: Figures, calibration: Calibration) -> Iterator[tuple[str, float]]:
    """Each correction in words, and by how many standard errors it is one."""
    values = corrected(figures)
    for name, label in (("t2", "T2"), ("t1", "T1")):
        factor, error = getattr(calibration, f"{name}_factor"), getattr(calibration, f"{name}_factor_error")
        given_s = harmonic_mean(figures.of_memories(f"{name}_s"))
        unit, given = ("s", given_s) if given_s >= 1 else ("ms", 1000 * given_s)
        found = _with_error(given * factor, given * error)
        yield f"{label} were {found} {unit}, not {given:.3g}", _errors_off(factor, error)
    name, what = ("swap_fidelity", "its swaps") if figures["swap_fidelity"] else ("link_fidelity", "its link")
    noise, error = calibration.swap_noise, 0.75 * calibration.swap_noise_error
    found = _with_error(fmean(values[name]), error / len(values[name]))
    clause = f"{what} had a fidelity of {found}, not {fmean(figures[name]):.4g}"
    if noise > 1 and name != "link_fidelity" and values["link_fidelity"] != figures["link_fidelity"]:
        clause = f"its links and swaps lost {_with_error(0.75 * log(noise), error)} less fidelity"
    yield clause, _errors_off(noise, calibration.swap_noise_error)
    if calibration.extra_swap_s and figures["swap_s"]:
        taken = _with_error(1000 * fmean(values["swap_s"]), 1000 * calibration.extra_swap_s_error)
        yield f"its swaps took {taken} ms, not {1000 * fmean(figures['swap_s']):.3g}", inf


def _errors_off(factor: float, error: float) -> float:
    return abs(log(factor)) * factor / (error or 1)


def _with_error(value: float, error: float) -> str:
    """To the error's first figure."""
    decimals = min(max(-floor(log10(error or 1e-9)), 0), 6)
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"
