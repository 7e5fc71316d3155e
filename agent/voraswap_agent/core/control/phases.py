"""The phases of a chain, and what moves it from one to the next. The architecture page draws them."""

from enum import Enum


class Phase(Enum):
    STANDING_BY = "another agent leads the chain, or none does yet"
    TAKING_OVER = "this agent leads it, and has yet to look at its plan"
    STARTING = "it has had no plan yet, or no room for one"
    RUNNING = "its plan can run, and a better one goes through a rollout"
    REPLANNING = "its plan can no longer run, and the next one will be active at once"
    MOVING = "it has another route or smaller shares, and its plan runs on while the nodes are asked"
    HALTED = "a link or node is down, so the chain is stopped"
    RESUMING = "it is stopped, but nothing is down: it waits for a plan"
    WAITING = "other chains have yet to free the memories that any plan would need"


class Trigger(Enum):
    ELECTED = "this agent becomes the leader"
    DEPOSED = "it stops being the leader"
    PLAN_FOLLOWED = "a dry run takes up the real leader's plan"
    PART_DOWN = "a link or node is down, or cannot carry any plan"
    ALL_UP = "nothing is down, and the active plan is a stop"
    NO_ROOM = "a node or link of its route has too few memories free"
    NO_PLAN = "there is no active plan"
    PLAN_FITS = "the active plan can run"
    PLAN_UNFIT = "the active plan cannot run"
    ROUTE_MOVED = "the chain has another route or smaller shares, and the hardware still carries its plan"
    PLANNED = "a new plan is made active"
    NO_REPLACEMENT = "planning has failed, or is too slow"


TRANSITIONS = {
    (Phase.STANDING_BY, Trigger.ELECTED): Phase.TAKING_OVER,
    (Phase.TAKING_OVER, Trigger.NO_PLAN): Phase.STARTING,
    (Phase.TAKING_OVER, Trigger.PLAN_FITS): Phase.RUNNING,
    (Phase.TAKING_OVER, Trigger.PLAN_UNFIT): Phase.REPLANNING,
    (Phase.TAKING_OVER, Trigger.ALL_UP): Phase.RESUMING,
    (Phase.STARTING, Trigger.PLANNED): Phase.RUNNING,
    (Phase.RUNNING, Trigger.PLAN_UNFIT): Phase.REPLANNING,
    (Phase.REPLANNING, Trigger.PLANNED): Phase.RUNNING,
    (Phase.REPLANNING, Trigger.PLAN_FITS): Phase.RUNNING,
    (Phase.REPLANNING, Trigger.NO_REPLACEMENT): Phase.RESUMING,
    (Phase.TAKING_OVER, Trigger.ROUTE_MOVED): Phase.MOVING,
    (Phase.RUNNING, Trigger.ROUTE_MOVED): Phase.MOVING,
    (Phase.MOVING, Trigger.PLAN_FITS): Phase.RUNNING,
    (Phase.MOVING, Trigger.PLAN_UNFIT): Phase.REPLANNING,
    (Phase.HALTED, Trigger.ALL_UP): Phase.RESUMING,
    (Phase.RESUMING, Trigger.PLANNED): Phase.RUNNING,
    (Phase.WAITING, Trigger.NO_PLAN): Phase.STARTING,
    (Phase.WAITING, Trigger.ALL_UP): Phase.STARTING,
}
WHILE_LEADING = {
    Trigger.PART_DOWN: Phase.HALTED,
    Trigger.NO_ROOM: Phase.WAITING,
    Trigger.PLAN_FOLLOWED: Phase.TAKING_OVER,
    Trigger.DEPOSED: Phase.STANDING_BY,
}
"""These hold in every phase but STANDING_BY."""

NEEDS_A_PLAN = frozenset({Phase.STARTING, Phase.REPLANNING, Phase.RESUMING})


def next_phase(phase: Phase, trigger: Trigger) -> Phase:
    """A trigger that the tables do not list leaves the phase as it is."""
    if phase is not Phase.STANDING_BY and trigger in WHILE_LEADING:
        return WHILE_LEADING[trigger]
    return TRANSITIONS.get((phase, trigger), phase)
