"""The best order, memories, cut-offs and rounds for an objective, by local search on the queue model."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from voraswap_engine.orders.limits import Limits
from voraswap_engine.queues.choices import Choice
from voraswap_engine.queues.model import QueueModel
from voraswap_engine.queues.search.goals import Goal
from voraswap_engine.queues.search.rounds import Room
from voraswap_engine.queues.search.tuning import Trial, Tuner
from voraswap_engine.queues.search.unordered import at_a_useful_rate, beats_the_order, without_order
from voraswap_engine.trees import rotations

KEPT_RATE = 0.1
"""Where the goal is out of reach, the plan has the highest fidelity that keeps this much of the rate."""

# A goal that is met only at less of the rate than this counts as out of reach.
_USEFUL_RATE = 1e-4
_WORTH_A_MOVE = 0.003
_WORTH_A_ROUND = 0.04
_MOST_ROUNDS = 4
_MOST_RUNGS = 16
# Tuning seldom gains more than this on a start, so the worse of two is then not tuned.
_WORTH_TUNING = 0.6
# Purifying asks more of the nodes and is forecast less well, so it must gain something.
_WORTH_PURIFYING = 1.03
_CLOSING_FORECASTS = 5
# A sampled forecast that misses the floor by less than this may still keep it.
_NEAR_THE_FLOOR = 0.005


Aim = Callable[[Sequence[int]], Goal]
"""The goal for these rounds of purification. They change what waiting may cost, and so a floor's margin."""


class Freedom(NamedTuple):
    """What the search may choose, beyond memories."""

    order: bool = True
    most_rounds: Sequence[int] = ()
    """For each link. Without them, the starts' own rounds stay."""
    asap: bool | None = False
    """None leaves it to the search."""


class Search:
    """The first cut-offs are always set, however small the budget. All else waits for work to spare."""

    def __init__(self, model: QueueModel, limits: Limits, aim: Aim, work: float, freedom: Freedom) -> None:
        self._model = model
        self._room = Room(model, limits, freedom.most_rounds)
        self._aim = aim
        self._work = work
        self._until = model.work + work
        self._freedom = freedom
        self._moves_rounds = False

    def best_from(self, starts: Sequence[Choice]) -> Choice:
        """The best plan within reach of these, the likeliest first. Cut-offs that they have are pinned."""
        return self.or_without_order(self._best_fixed(starts), starts)

    def or_without_order(self, fixed: Choice, starts: Sequence[Choice]) -> Choice:
        """This plan, or one that swaps as soon as possible where that is pinned or wins."""
        if self._freedom.asap is False or not fixed.order:
            return fixed
        model, goal, pinned = self._model, self._aim(fixed.purify), starts[0].cutoffs_s is not None
        others = [self._room.with_rounds(fixed, fixed.purify or [0] * len(fixed.memories))]
        if self._freedom.asap:
            best = without_order(model, goal, fixed, others, pinned_cutoffs=pinned)
            best = best or fixed._replace(asap=True)
            if pinned or goal == Goal() or goal.is_met(found := model.forecast(best)):
                return best
            # Tuning for a goal that it cannot meet only shortens the cut-offs until no pair is left.
            near = goal.value(found) > 0 and found.fidelity > goal.floor - _NEAR_THE_FLOOR
            return best if near else at_a_useful_rate(model, goal, fixed, KEPT_RATE)
        return beats_the_order(model, goal, fixed, others, pinned_cutoffs=pinned) or fixed

    def _best_fixed(self, starts: Sequence[Choice]) -> Choice:
        model, goal, start = self._model, self._aim(starts[0].purify), starts[0]
        before = model.work
        most_pairs = model.rough(start._replace(cutoffs_s=None)).pairs_per_s
        self._until -= _CLOSING_FORECASTS * (model.work - before)
        if start.cutoffs_s is not None or not start.order or not most_pairs or goal == Goal():
            return self._with_fixed_cutoffs(starts, KEPT_RATE * most_pairs)
        best = self._best_tuned(lambda: Tuner(model, goal), starts)
        if (
            best
            and goal.is_met(found := model.forecast(best))
            and found.pairs_per_s > _USEFUL_RATE * most_pairs
        ):
            return best
        best = self._best_tuned(lambda: Tuner(model, goal, KEPT_RATE * most_pairs), starts)
        return best or self._with_fixed_cutoffs(starts, KEPT_RATE * most_pairs)

    def _best_tuned(self, new_tuner: Callable[[], Tuner], starts: Sequence[Choice]) -> Choice | None:
        """Purifying has a budget of its own, so that allowing it never makes a plan worse."""
        plain, purifying, model = new_tuner(), new_tuner(), self._model
        first = (
            plain.scaled(plain.first_guess(starts[0]))
            if _within_reach(model, plain.goal, starts[0])
            else None
        )
        before = model.work
        rung = self._best_rung(purifying, starts[0], plain.worth(first))
        self._until += model.work - before
        found = []
        if first and plain.worth(first) > _WORTH_TUNING * purifying.worth(rung):
            found.append(self._tuned(plain, first, starts[1:]))
        if rung and purifying.worth(rung) > _WORTH_TUNING * plain.worth(first):
            self._until, self._moves_rounds = model.work + self._work, True
            if purifying.least_rate is None:
                purifying.goal = self._aim(rung.choice.purify)
            found.append(self._tuned(purifying, rung, ()))
            self._moves_rounds = False
        if len(found) < 2 or None in found:
            return next(filter(None, found), None)

        def worth(choice: Choice) -> tuple[bool, float]:
            forecast = model.forecast(choice)
            value = forecast.fidelity if plain.least_rate else plain.goal.value(forecast)
            return plain.goal.is_met(forecast), value / (
                _WORTH_PURIFYING if choice.purify and not plain.least_rate else 1
            )

        return max(filter(None, found), key=worth)

    def _best_rung(self, tuner: Tuner, start: Choice, plain_worth: float) -> Trial | None:
        """Climb the ladder of rounds, from where a quick guess puts its best, for as long as that gains."""
        model, goal, room = self._model, tuner.goal, self._room
        rungs = room.ladder(start.memories)[1:]
        stride = len(rungs) // _MOST_RUNGS + 1
        choices = [room.with_rounds(start, rounds) for rounds in rungs[(len(rungs) - 1) % stride :: stride]]
        choices = [choice for choice in choices if _within_reach(model, goal, choice)]
        if not choices:
            return None
        at = max(range(len(choices)), key=lambda index: _guess(model, goal, choices[index]))
        trials: dict[int, tuple[float, float, Trial | None]] = {}
        while True:
            for index in {max(at - 1, 0), at, min(at + 1, len(choices) - 1)} - trials.keys():
                trial = tuner.scaled(tuner.first_guess(choices[index]))
                trials[index] = tuner.worth(trial), tuner.price, trial
            best = max(sorted(trials), key=lambda index: trials[index][0])
            if not trials[best][0] and len(trials) < len(choices) and not plain_worth:
                at = max(set(range(len(choices))) - trials.keys())
            elif best == at or not trials[best][0]:
                _, tuner.price, trial = trials[best]
                return trial if trials[best][0] else None
            else:
                at = best

    def _may_go_on(self) -> bool:
        return self._model.work < self._until

    def _with_fixed_cutoffs(self, starts: Sequence[Choice], least_rate: float) -> Choice:
        model, goal = self._model, self._aim(starts[0].purify)
        cutoffs_s = starts[0].cutoffs_s or [model.longest_cutoff_s] * len(starts[0].order)

        def merit(choice: Choice) -> float:
            """Plans that meet the goal go by their value. Below them, the others go by their fidelity."""
            forecast = model.forecast(choice) if goal.floor else model.rough(choice)
            if goal.is_met(forecast):
                return math.log(goal.value(forecast))
            return 100 * forecast.fidelity - 1e4 * (
                1 + (choice.purify != starts[0].purify and forecast.pairs_per_s < least_rate)
            )

        choices = [start._replace(cutoffs_s=cutoffs_s) for start in starts]
        if self._freedom.order:
            # Short cut-offs suit early swaps, and may leave no pair at all under another order.
            by_cutoff = sorted(starts[0].order, key=lambda repeater: cutoffs_s[repeater - 1])
            choices.append(choices[0]._replace(order=by_cutoff))
        rungs = self._room.ladder(starts[0].memories)[1:] if goal != Goal() else []
        choices += [
            self._room.with_rounds(choices[0], rounds) for rounds in rungs[:: len(rungs) // _MOST_RUNGS + 1]
        ]
        self._moves_rounds = bool(rungs)
        best = max(choices, key=merit)
        for _ in range(_MOST_ROUNDS):
            before, best = best, self._moved(best, (), merit)
            if best is before:
                break
        return best

    def _tuned(self, tuner: Tuner, best: Trial, others: Sequence[Choice]) -> Choice | None:
        for turn in range(_MOST_ROUNDS):
            spares, before = best.spares, tuner.merit(best)

            def merit(choice: Choice, spares: tuple[float, ...] = spares) -> float:
                return tuner.merit(Trial(choice, spares))

            trial = Trial(self._moved(best.choice, () if turn else others, merit), spares)
            trial = tuner.moved_singly(trial, self._may_go_on)
            gain = tuner.merit(trial) - before
            scaled = tuner.scaled(trial, 0.2) if trial != best else trial
            if scaled is None or tuner.merit(scaled) <= tuner.merit(best):
                break
            best = scaled
            if gain < _WORTH_A_ROUND or not self._may_go_on():
                break
        return self._up_to_the_floor(tuner, best)

    def _up_to_the_floor(self, tuner: Tuner, best: Trial) -> Choice | None:
        """The search ran on rough forecasts, but it is the full one that must meet the floor."""
        floor = tuner.goal.floor
        for attempt in range(4 if floor else 0):
            fidelity = self._model.forecast(tuner.choice_of(best)).fidelity
            if fidelity >= floor and (attempt or fidelity < floor + 1e-3 or not tuner.price):
                break
            tuner.correction = fidelity - tuner.rough(best).fidelity - 3e-4 * attempt**2
            if (scaled := tuner.scaled(best, 0.15)) is None:
                return None
            best = scaled
        return tuner.choice_of(best)

    def _moved(self, best: Choice, others: Sequence[Choice], merit: Callable[[Choice], float]) -> Choice:
        """Try other starts, then the nearest trees, then moving memories, and keep each change that gains."""
        highest = merit(best)

        def take(candidates: Iterable[Choice]) -> None:
            nonlocal best, highest
            for candidate in candidates:
                if not self._may_go_on():
                    return
                if (found := merit(candidate)) > highest + _WORTH_A_MOVE:
                    best, highest = candidate, found

        take(others)
        for link in range(len(best.memories) * self._moves_rounds):
            take(self._room.other_rounds(best, link))
        for _ in range(len(best.order) if self._freedom.order else 0):
            base = best
            take(base._replace(order=order) for order in rotations(base.order))
            if best is base:
                break
        for link in range(len(best.memories)):
            take(self._room.shifts(best, link))
        return best


def _within_reach(model: QueueModel, goal: Goal, choice: Choice) -> bool:
    ideal = model.without_waiting(choice.order, choice.purify)
    return ideal.fidelity > goal.floor and (ideal.secret_fraction > 0 or not goal.key)


def _guess(model: QueueModel, goal: Goal, choice: Choice) -> float:
    """A value from the links' rates alone. It only says where to start looking."""
    links = zip(model.sources, choice.memories, choice.purify, strict=True)
    gaps_s = [
        1 / (source.pairs_per_s * source.at_best(rounds)[0] * (count - rounds / 2))
        for source, count, rounds in links
    ]
    ideal, gap_s = model.without_waiting(choice.order, choice.purify), math.hypot(*gaps_s)
    waiting = 2 * sum(gaps_s) / min(model.hardware.t2_s)
    margin = ideal.secret_fraction / 3 if goal.key else ideal.fidelity - goal.floor
    # Short cut-offs keep the loss within the margin, at a cost in rate.
    return (margin if goal.key else 1) * margin / (margin + waiting) / gap_s
