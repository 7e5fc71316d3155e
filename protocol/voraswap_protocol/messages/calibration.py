"""What an agent has learnt, from chains' deliveries and tests, of how far its figures are wrong."""

from typing import Annotated, Literal

from pydantic import Field, FiniteFloat

from voraswap_protocol.messages.payloads import Message
from voraswap_protocol.values import Amount, Count, Listed, Name, Seconds, Time

Factor = Annotated[float, Field(ge=1e-3, le=1e3)]


class Evidence(Message):
    """All that a chain has shown on one route, condensed. It lets another agent go on from there."""

    route: Annotated[Listed[Name], Field(min_length=2)]
    links: Listed[Name]
    basis: Annotated[Listed[FiniteFloat], Field(min_length=5, max_length=5)]
    """The route's figures that it corrects: ln T2, ln T1, the noise, ln of a link's rate, and swap_s."""
    time: Time
    tests: Count
    bases: Literal["", "x", "z", "xz"] = ""
    """Those that the tests were in."""
    pairs: Count
    misfit: Annotated[Listed[FiniteFloat], Field(min_length=16, max_length=16)]
    """By rows. The tests' χ² is v·misfit·v, for v = (1/t2_factor − 1, 1/t1_factor − 1, −ln swap_noise, 1)."""
    near: Annotated[Listed[Annotated[float, Field(ge=-9, le=9)]], Field(min_length=3, max_length=3)]
    """The best fit to this route alone: ln t2_factor, ln t1_factor and −ln swap_noise."""
    slope: Annotated[Listed[FiniteFloat], Field(min_length=3, max_length=3)]
    """How the fidelity of the last plan moves with those three."""
    headroom: Amount = 0
    """The most noise that a correction can take away there, as the logarithm of swap_noise."""
    refutes: bool = False
    """Whether the tests are at odds with the uncorrected figures."""
    rate_factor: Factor = 1
    rate_factor_error: Annotated[float, Field(gt=0, le=1e3)] = 1
    extra_swap_s: Seconds = 0
    extra_swap_s_error: Seconds = 0


class Calibration(Message):
    """The corrections to one chain's figures. Each error is one standard error of the value beside it."""

    t2_factor: Factor = 1
    """The nodes behave as if their t2_s were so many times as long."""
    t2_factor_error: Amount = 0
    t1_factor: Factor = 1
    """The same for t1_s."""
    t1_factor_error: Amount = 0
    swap_noise: Factor = 1
    """The factor on each correlator of a delivered pair that does not depend on waiting."""
    swap_noise_error: Amount = 0
    extra_swap_s: Seconds = 0
    """Each swap takes so much longer than its swap_s."""
    extra_swap_s_error: Seconds = 0
    rate_factor: Factor = 1
    """The chain delivers so many times the pairs that its figures give, with the other corrections."""
    rate_factor_error: Amount = 0
    fidelity_error: Amount | None = None
    """That of the forecast fidelity. It is null while the tests agree with the figures as they are."""
    tests: Count = 0
    """Those behind the corrections, from all the chains that share them."""
    pairs: Count = 0
    """The same for delivered pairs."""
    suspects: Listed[Name] = Field(default_factory=list)
    """The nodes that seem noisier than the others, and do not say so. They need not be on this route."""
    summary: str = ""
    """All that in a sentence."""
    evidence: Listed[Evidence] = Field(default_factory=list)
    """For this route and the last few before it."""
