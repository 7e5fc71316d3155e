"""The phases of a rollout, and what moves it from one to the next. The architecture page draws them."""

from enum import Enum


class Phase(Enum):
    EMPTY = "no plan is active yet"
    SETTLED = "one plan is active, and nothing is on offer"
    OFFERING = "a new plan is on offer beside the active one"


class Trigger(Enum):
    ACTIVATED = "a plan is made active at once, or taken over from another agent"
    PROPOSED = "a better plan is found"
    ALL_READY = "every node that has been heard is ready"
    WITHDRAWN = "the offer no longer gains, or can no longer run"


TRANSITIONS = {
    (Phase.EMPTY, Trigger.ACTIVATED): Phase.SETTLED,
    (Phase.SETTLED, Trigger.ACTIVATED): Phase.SETTLED,
    (Phase.SETTLED, Trigger.PROPOSED): Phase.OFFERING,
    (Phase.OFFERING, Trigger.PROPOSED): Phase.OFFERING,
    (Phase.OFFERING, Trigger.ALL_READY): Phase.SETTLED,
    (Phase.OFFERING, Trigger.WITHDRAWN): Phase.SETTLED,
    (Phase.OFFERING, Trigger.ACTIVATED): Phase.SETTLED,
}
"""A pair that is not listed cannot happen, and is a bug."""
