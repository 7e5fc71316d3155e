"""What a chain is planned for, and what a choice delivers towards it, by the queue model."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from math import hypot
from typing import Any

from voraswap_agent.core.estimate.corrected import corrected
from voraswap_agent.core.estimate.outlook import Outlook
from voraswap_agent.core.plan.choice import Choice
from voraswap_agent.core.plan.conditions import Conditions
from voraswap_engine import Forecast, Hardware, balanced_order
from voraswap_engine.queues.model import QueueModel
from voraswap_engine.queues.search.goals import Goal
from voraswap_protocol.noise import error_rates

# The forecast of fidelity errs by up to this share of what waiting costs, once that is more than a little.
_MODEL_ERROR, _LITTLE_WAITING = 0.07, 0.04
# Uncertain estimates must not cost most of the rate: their margin is at most this, or this share of what
# the floor leaves to waiting.
_SMALL_MARGIN, _MOST_OF_THE_SLACK = 0.005, 1 / 3
_LEAST_DIP = 0.001
# A calibrated plan aims so high that it is under its floor by _NEAR_MISS only at _FAR_ERRORS standard errors,
# and at least _NEAR_ERRORS above it. A running plan may sink by _LEARNT_DIP of them.
_NEAR_MISS, _FAR_ERRORS, _NEAR_ERRORS, _LEARNT_DIP = 0.003, 2.3, 0.3, 0.4
# Roughly how much of a change in a link's fidelity is left after each count of rounds.
_LEFT_BY_ROUNDS = (1.0, 0.75, 0.25)


class Objective:
    """One chain's goal on one set of conditions. Forecasts that it has made once cost nothing again."""

    def __init__(self, conditions: Conditions) -> None:
        self.conditions = conditions
        route = conditions.route
        self.goal = Goal(route.objective == "key", route.min_fidelity or 0.0)

    @cached_property
    def corrected(self) -> Conditions:
        """The conditions as the chain behaves."""
        conditions = self.conditions
        return replace(conditions, values=corrected(conditions)) if conditions.calibration else conditions

    @cached_property
    def model(self) -> QueueModel:
        """Most pairs are chosen and weighed without it."""
        return QueueModel(_hardware(self.corrected))

    def within(self, conditions: Conditions) -> "Objective":
        """The same figures with other shares. What has been forecast is kept."""
        other = copy(self)
        other.conditions, other.model = conditions, self.model
        return other

    def forecast(self, choice: Choice) -> Forecast:
        return self._delivered(self.model.forecast(choice))

    def rough(self, choice: Choice) -> Forecast:
        return self._delivered(self.model.rough(choice))

    def _delivered(self, found: Forecast) -> Forecast:
        learnt = self.conditions.calibration
        return replace(found, pairs_per_s=learnt.rate_factor * found.pairs_per_s) if learnt else found

    def outlook(self, choice: Choice) -> Outlook:
        forecast = self.forecast(choice)
        fidelity = forecast.fidelity if forecast.pairs_per_s else None
        return Outlook(forecast.pairs_per_s, fidelity, forecast.key_bits_per_s)

    def value(self, choice: Choice) -> float:
        """Pairs or bits of key per second, whether or not the floor is met."""
        return self.goal.value(self.forecast(choice))

    def aim(self, purify: Sequence[int] = ()) -> Goal:
        """The goal with its floor raised, so that errors of the model and the estimates do not break it."""
        if not self.goal.floor:
            return self.goal
        slack = self._without_waiting(purify) - self.goal.floor
        noise, learnt = self.fidelity_noise(purify), self.calibration_error
        most = max(_SMALL_MARGIN, _MOST_OF_THE_SLACK * slack)
        if learnt is None:
            return self.goal._replace(floor=self.goal.floor + self._model_margin(purify) + min(noise, most))
        # The chain's own tests have taken the place of the model's word.
        error = hypot(noise, learnt)
        margin = max(_FAR_ERRORS * error - _NEAR_MISS, _NEAR_ERRORS * error)
        return self.goal._replace(floor=self.goal.floor + min(margin, _MOST_OF_THE_SLACK * max(slack, 0)))

    def is_in_danger(self, choice: Choice) -> bool:
        """Whether a running plan has sunk below its margin by more than noise would explain."""
        if not self.goal.floor:
            return False
        noise, learnt = self.fidelity_noise(choice.purify), self.calibration_error
        if learnt is None:
            margin = self._model_margin(choice.purify)
            least = self.goal.floor + margin - max(2 * noise, min(margin, _LEAST_DIP))
        else:
            aim = self.aim(choice.purify).floor
            least = aim - max(noise, _LEARNT_DIP * learnt, _LEAST_DIP / 2, (aim - self.goal.floor) / 2)
        return self.forecast(choice).fidelity < least

    @property
    def calibration_error(self) -> float | None:
        """That of the forecast fidelity, if the chain's tests have corrected it."""
        return self.conditions.calibration.fidelity_error if self.conditions.calibration else None

    def fidelity_noise(self, purify: Sequence[int] = ()) -> float:
        """The standard error of a forecast fidelity near the floor, from the errors of the estimates."""
        conditions, ideal = self.conditions, self._without_waiting(purify)
        near = self.goal.floor or ideal
        shifts = []
        for (figure, position), error in conditions.errors.items():
            if figure.endswith("fidelity"):
                value = conditions[figure][position]
                left = _LEFT_BY_ROUNDS[purify[position]] if purify and figure == "link_fidelity" else 1
                shifts.append(left * (near - 0.25) * error * value / max(value - 0.25, 0.01))
            else:
                # Every other figure acts through the waiting, and each on a small part of it.
                shifts.append(max(ideal - near, 0) * min(error, 1) / len(conditions.route.nodes))
        return hypot(*shifts)

    def _without_waiting(self, purify: Sequence[int]) -> float:
        return self.model.without_waiting(balanced_order(len(self.conditions.route.links)), purify).fidelity

    def _model_margin(self, purify: Sequence[int]) -> float:
        return _MODEL_ERROR * max(self._without_waiting(purify) - self.goal.floor - _LITTLE_WAITING, 0.0)


def _link_noise(conditions: Conditions) -> dict[str, Any]:
    if not any(conditions["link_bias"]):
        return {"fidelity": conditions["link_fidelity"]}
    error_x, error_z = zip(
        *map(error_rates, conditions["link_fidelity"], conditions["link_bias"]), strict=True
    )
    return {"error_x": error_x, "error_z": error_z}


def _hardware(conditions: Conditions) -> Hardware:
    t2_s = conditions["t2_s"]
    return Hardware(
        conditions.lengths_km,
        success=conditions["success"],
        attempt_rate_hz=conditions["attempt_rate_hz"],
        **_link_noise(conditions),
        swap_s=conditions["swap_s"],
        measures=conditions.measuring,
        swap_success=conditions["swap_success"],
        swap_fidelity=conditions["swap_fidelity"],
        end_swap_fidelity=conditions.end_swap_fidelity,
        coherence_s=conditions["coherence_s"],
        t2_s=t2_s,
        t1_s=[max(t1, t2 / 2) for t1, t2 in zip(conditions["t1_s"], t2_s, strict=True)],
    )
