"""How unevenly a link's errors fall on the two bases."""

from math import log

from voraswap_agent.core.estimate.estimators.averaged import AveragedValue

Counts = tuple[float, float]
"""Errors, and tests."""

_KEPT_ERRORS = 200.0
# Twice the log likelihood ratio against the held bias. On counts that fade, 12 is five standard errors.
_AT_ONCE, _IF_IT_LASTS, _TO_REFINE, _AGREES = 40.0, 12.0, 4.0, 2.0
# A link that takes turns between the bases shows a jump of its noise in one of them first.
_LASTING_REPORTS = 8
_LEAST_MOVE = 0.05
# Keeps a stated bias, from −1 to 1, clear of 0, as the mean of reports is judged in proportion.
_OFFSET = 2.0


class BiasEstimator:
    """The bias holds still until the counts rule it out, so that a Werner link's few errors never move it.

    It keeps counts of its own, in which both bases fade together. The fidelity's let go of the past at
    different moments, so that after any jump they would differ for a while.
    """

    error = 0.0

    def __init__(self, value: float) -> None:
        self.value = self._in_file = value
        self.measured = self.heard = False
        self._stated = AveragedValue(value + _OFFSET)
        self._reports_against = 0
        self._counts: dict[str, Counts] = {}

    def restore(self, value: float, hits: float) -> None:
        if not self.heard:
            self.value, self.measured = value, True

    def forget(self) -> None:
        """Go back to the file's, as one of the two bases that showed another is no longer tested."""
        self._counts.clear()
        self._take(self._in_file)

    def state(self, value: float, now: float) -> None:
        self._stated.add(value + _OFFSET, now)

    def take_stated(self) -> None:
        if self._stated.heard:
            self._take(round(self._stated.value - _OFFSET, 12))

    def take_rates(self, error_x: float, error_z: float) -> None:
        """For a link of which only one basis is tested, so that the other's rate is an earlier one."""
        if abs((found := _bias(error_x, error_z)) - self.value) > _LEAST_MOVE:
            self._take(found)

    def count(self, basis: str, errors: float, tests: float) -> None:
        if errors:
            kept = _KEPT_ERRORS / (_KEPT_ERRORS + errors)
            # A basis that has all but faded has no rate to speak of.
            self._counts = {
                name: (e * kept, t * kept) for name, (e, t) in self._counts.items() if t * kept > 1e-9
            }
        before = self._counts.get(basis, (0.0, 0.0))
        self._counts[basis] = before[0] + errors, before[1] + tests

    def take_tests(self) -> None:
        if len(self._counts) < 2:
            return
        x, z = self._counts["x"], self._counts["z"]
        self.measured = self.heard = True
        found = _bias(x[0] / x[1], z[0] / z[1])
        against = _deviance(self.value, x, z) if abs(found - self.value) > _LEAST_MOVE else 0.0
        doubted = against > (_IF_IT_LASTS if self.value == self._in_file else _TO_REFINE)
        self._reports_against = self._reports_against + 1 if doubted else 0
        if against > _AT_ONCE or self._reports_against >= _LASTING_REPORTS:
            self._take(self._in_file if _deviance(self._in_file, x, z) < _AGREES else found)

    def _take(self, value: float) -> None:
        self.value, self._reports_against = min(max(value, -1.0), 1.0), 0
        self.measured = self.heard = True


def _bias(error_x: float, error_z: float) -> float:
    return (error_x - error_z) / (error_x + error_z or 1)


def _deviance(bias: float, x: Counts, z: Counts) -> float:
    """How badly a bias explains the way in which the errors are split between the bases."""
    # No basis is taken to be quite free of errors, or one stray count would rule a bias out.
    weights = x[1] * max(1 + bias, 0.01), z[1] * max(1 - bias, 0.01)
    scale = (x[0] + z[0]) / sum(weights)
    seen = zip((x[0], z[0]), weights, strict=True)
    return 2 * sum(errors * log(errors / (scale * weight)) for errors, weight in seen if errors > 1e-9)
