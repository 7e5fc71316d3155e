"""Tests that err far more than half of the time. Noise cannot do that, but counting the wrong outcome can."""

from math import sqrt

from voraswap_protocol.noise import RANDOM

FAR_ABOVE_HALF = 0.6
_CERTAIN_ERRORS = 4.0
# So few are remembered that a link which is mended is soon believed again.
_REMEMBERED_TESTS = 50


class InversionScreen:
    """Holds back one basis's counts while they look inverted, and drops them once that is certain."""

    __slots__ = ("_errors", "_tests", "error_rate")

    def __init__(self) -> None:
        self.error_rate: float | None = None
        """None unless the basis is inverted beyond doubt."""
        self._errors = self._tests = 0.0

    def passed(self, errors: float, tests: float) -> tuple[float, float] | None:
        """Take a window. Gives the errors and tests that can be believed now, if any."""
        all_errors, all_tests = self._errors + errors, self._tests + tests
        if all_errors <= FAR_ABOVE_HALF * all_tests:
            was_inverted, self.error_rate = self.error_rate is not None, None
            self._errors = self._tests = 0.0
            return (errors, tests) if was_inverted else (all_errors, all_tests)
        if self.error_rate or all_errors - RANDOM * all_tests > _CERTAIN_ERRORS * RANDOM * sqrt(all_tests):
            self.error_rate = all_errors / all_tests
        kept = min(_REMEMBERED_TESTS / all_tests, 1.0) if self.error_rate else 1.0
        self._errors, self._tests = all_errors * kept, all_tests * kept
        return None
