"""What links, nodes and chains report."""

from typing import Self

from pydantic import model_validator

from voraswap_protocol.errors import InputError
from voraswap_protocol.messages.payloads import LabMessage
from voraswap_protocol.noise import check_both_errors
from voraswap_protocol.values import (
    Amount,
    Count,
    Duration,
    Fidelity,
    Memories,
    Probability,
    Seconds,
    Time,
    check_decay_times,
)


def _at_most(part: int | None, whole: int | None, names: tuple[str, str]) -> None:
    if part is not None and whole is not None and part > whole:
        raise ValueError(f"{names[0]}: {part} is more than {names[1]}, {whole}. Count both over one window.")


class Telemetry(LabMessage):
    """Counts over the window that ends at `time`. Senders give what they have."""

    time: Time | None = None
    """The end of the window: Unix seconds or RFC 3339. It helps to tell duplicates apart."""
    window_s: Seconds | None = None
    """The window's length, in seconds."""

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        message = super().decode(payload)
        if not message.model_fields_set:
            raise InputError(f"has no known field. Send some of {', '.join(cls.model_fields)}.")
        return message

    def health(self) -> tuple[bool | None, bool]:
        """What the message says of being up, and whether it reports a success, which implies it."""
        return None, False

    def encode(self) -> bytes:
        return self.model_dump_json(exclude_none=True).encode()


class QualityTelemetry(Telemetry):
    """Pairs that both ends measured in one basis, to see whether the results are as expected."""

    tests_x: Count | None = None
    """Pairs measured in the X basis. A link's are fresh pairs, before any swap."""
    errors_x: Count | None = None
    """Those of them whose results were not as the intended Bell state gives: for Φ⁺ and Ψ⁺, unequal."""
    tests_z: Count | None = None
    """Pairs measured in the Z basis."""
    errors_z: Count | None = None
    """Those of them whose results were not as the intended Bell state gives: for Φ⁺ unequal, for Ψ⁺ equal."""

    @model_validator(mode="after")
    def _no_more_errors_than_tests(self) -> Self:
        if self.errors_x or self.errors_z:
            _at_most(self.errors_x, self.tests_x, ("errors_x", "tests_x"))
            _at_most(self.errors_z, self.tests_z, ("errors_z", "tests_z"))
        return self


class LinkTelemetry(QualityTelemetry):
    """What a link's controller measured."""

    attempts: Count | None = None
    """Attempts at a pair, over all the link's memories."""
    successes: Count | None = None
    """Attempts that made a pair."""
    memory_seconds: Amount | None = None
    """The time that the link's memories spent attempting, summed, in seconds."""
    fidelity: Fidelity | None = None
    """The fidelity of its fresh pairs, for a link that works it out itself in place of sending tests."""
    error_x: Probability | None = None
    """With error_z, in place of fidelity: the share of its fresh pairs that err in the X basis."""
    error_z: Probability | None = None
    """The same in the Z basis."""
    up: bool | None = None
    """False halts the link's chains, until the link reports true or a success."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        _at_most(self.successes, self.attempts, ("successes", "attempts"))
        check_both_errors(self.error_x, self.error_z)
        return self

    def health(self) -> tuple[bool | None, bool]:
        return self.up, bool(self.successes)


class NodeTelemetry(Telemetry):
    """What a node measured."""

    swaps: Count | None = None
    """Swaps that the node tried."""
    swap_successes: Count | None = None
    """Swaps that succeeded."""
    memories: Memories | None = None
    """The node's working memories, for all chains together."""
    coherence_s: Duration | None = None
    """How long its memories hold a pair, in seconds."""
    t2_s: Duration | None = None
    """The time in which a stored qubit's phase decays to 1/e, in seconds."""
    t1_s: Duration | None = None
    """The same for its energy. It is at least half of t2_s."""
    swap_fidelity: Fidelity | None = None
    """The fidelity of the pair that its swap would make of two perfect ones."""
    swap_s: Seconds | None = None
    """The time from holding both pairs to the swap's outcome, in seconds."""
    up: bool | None = None
    """False halts the node's chains, until the node reports true or a success."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        _at_most(self.swap_successes, self.swaps, ("swap_successes", "swaps"))
        check_decay_times(self.t2_s, self.t1_s)
        return self

    def health(self) -> tuple[bool | None, bool]:
        return self.up, bool(self.swap_successes)


class ChainTelemetry(QualityTelemetry):
    """What arrived at the last node of a route."""

    delivered: Count | None = None
    """End-to-end pairs."""
