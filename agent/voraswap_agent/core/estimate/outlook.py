"""What a chain is expected to deliver."""

from typing import NamedTuple, Self

from voraswap_protocol.messages import Plan


class Outlook(NamedTuple):
    pairs_per_s: float = 0.0
    fidelity: float | None = None
    """None for a stopped chain, and for a plan of an earlier release until it has been forecast again."""
    key_bits_per_s: float = 0.0

    @classmethod
    def of(cls, plan: Plan) -> Self:
        """As it was forecast on the day that the plan was made."""
        return cls(plan.pairs_per_s, plan.fidelity, plan.key_bits_per_s)
