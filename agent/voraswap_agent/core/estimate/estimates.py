"""What the agent believes of each link and node, from the file, earlier plans and telemetry."""

from collections.abc import Container, Iterator, Mapping
from functools import partial
from math import inf
from typing import Any, NamedTuple, Self

from voraswap_agent.core.estimate.abilities import Abilities
from voraswap_agent.core.estimate.corrections import Corrections, calibrated
from voraswap_agent.core.estimate.estimators.averaged import AveragedValue
from voraswap_agent.core.estimate.estimators.bias import BiasEstimator
from voraswap_agent.core.estimate.estimators.fidelity import FidelityEstimator
from voraswap_agent.core.estimate.estimators.implied import Implied, implied_figures
from voraswap_agent.core.estimate.estimators.rate import PRIOR_HITS, RateEstimator
from voraswap_agent.core.estimate.estimators.stated import ScatteredValue, StatedValue
from voraswap_agent.core.estimate.figures import Figures
from voraswap_agent.core.estimate.health import OWN, UNKNOWN, Health, Witness
from voraswap_agent.core.estimate.significance import Significance
from voraswap_agent.core.estimate.stream import TelemetryStream
from voraswap_protocol.figures import (
    FIGURES,
    STATED_ERRORS,
    Averaged,
    Biased,
    Chance,
    Figure,
    Frequency,
    Stated,
    Tested,
    figures_of,
)
from voraswap_protocol.messages import Plan, Telemetry
from voraswap_protocol.network import Link, Network, Node, Route
from voraswap_protocol.values import MAX_RATE_HZ, MAX_SECONDS

# A plan does not say how certain its figures were. This means 10%, which new evidence soon outweighs.
_RESTORED_HITS = 100.0
# A link's bias has no estimator of its own: it is part of the fidelity's.
_FIGURES_OF = {
    kind: {name: one for name, one in figures_of(owner).items() if not isinstance(one.estimated, Biased)}
    for kind, owner in ((Link, "link"), (Node, "node"))
}


class _Fields(NamedTuple):
    """The figures of a link or of a node, by the fields of telemetry that they rest on."""

    counted: Mapping[str, Chance | Frequency]
    others: Mapping[str, Figure]
    of_others: frozenset[str]
    """Most messages have only counts, and none of these."""

    @classmethod
    def of(cls, figures: Mapping[str, Figure]) -> Self:
        counted = {
            name: one.estimated
            for name, one in figures.items()
            if isinstance(one.estimated, Chance | Frequency)
        }
        others = {name: one for name, one in figures.items() if name not in counted}
        bases = (
            basis
            for one in others.values()
            if isinstance(one.estimated, Tested)
            for basis in one.estimated.bases
        )
        return cls(
            counted, others, frozenset(one.key for one in others.values()).union(*bases, STATED_ERRORS)
        )


_FIELDS_OF = {kind: _Fields.of(figures) for kind, figures in _FIGURES_OF.items()}

_Own = RateEstimator | StatedValue | AveragedValue | FidelityEstimator
Estimator = _Own | Implied | BiasEstimator
"""Each has a `value`, its standard `error` as a fraction of it, and whether it was `measured`."""


def _estimator(figure: Figure, in_file: Link | Node) -> _Own:
    value, how = getattr(in_file, figure.key), figure.estimated
    if isinstance(how, Stated):
        return ScatteredValue(value) if how.scatters else StatedValue(value)
    if isinstance(how, Averaged):
        return AveragedValue(value, fidelity=figure.unit == "fidelity")
    if isinstance(how, Tested):
        assert isinstance(in_file, Link)
        return FidelityEstimator(value, in_file.bias)
    return RateEstimator(value, probability=isinstance(how, Chance))


class Estimate(TelemetryStream):
    """One link or node. `estimate["success"]` is the estimator of that figure."""

    def __init__(self, in_file: Link | Node) -> None:
        super().__init__()
        self.health = Health()
        self._in_file = in_file
        self._figures = _FIGURES_OF[type(in_file)]
        self._fields = _FIELDS_OF[type(in_file)]
        self._estimators = {name: _estimator(figure, in_file) for name, figure in self._figures.items()}
        self._implied: Mapping[str, Implied] = {}
        self.counted_at = -inf
        """When a link last reported attempts."""
        self.idle_since = inf
        """Since when a link's windows have all been without attempts."""

    @property
    def up(self) -> bool:
        return not self.health.down_by

    def __getitem__(self, figure: str) -> Estimator:
        return self._implied.get(figure) or self._estimators.get(figure) or self._own(figure)

    @property
    def inverted(self) -> Mapping[str, float]:
        """A link's bases, of "x" and "z", that err far above one half and are not used, with their rates."""
        fidelity = self._estimators.get("link_fidelity")
        return fidelity.inverted if isinstance(fidelity, FidelityEstimator) else {}

    def _own(self, name: str) -> _Own | BiasEstimator:
        if not isinstance(how := FIGURES[name].estimated, Biased):
            return self._estimators[name]
        fidelity = self._estimators[how.figure]
        assert isinstance(fidelity, FidelityEstimator)
        return fidelity.bias

    def revised(self, in_file: Link | Node) -> Self:
        """Start a count afresh where the file's figure has changed. What was stated beats any file."""
        for name, figure in self._figures.items():
            estimator = self._estimators[name]
            if isinstance(estimator, StatedValue | AveragedValue):
                outdated = not estimator.measured
            elif isinstance(estimator, FidelityEstimator):
                changed = (
                    getattr(in_file, key) != getattr(self._in_file, key) for key in (figure.key, "bias")
                )
                outdated = any(changed) and not estimator.is_stated
            else:
                outdated = getattr(in_file, figure.key) != getattr(self._in_file, figure.key)
            if outdated:
                self._estimators[name] = _estimator(figure, in_file)
        self._in_file, self._implied = in_file, {}
        self._imply()
        return self

    def restore(self, name: str, planned: Mapping[str, float]) -> None:
        """Take one of the figures that an earlier agent had measured here."""
        estimator, leader = self._own(name), self._leaders().get(name)
        # A plan does not say which figures only followed another, but it shows: the two are equal.
        if estimator.measured or leader is None or planned.get(leader) != planned[name]:
            estimator.restore(planned[name], _RESTORED_HITS)
            self._imply()

    def assume(self, figures: Mapping[str, float]) -> None:
        """Start afresh from these, with as little weight as a file's figures have."""
        for name in [name for name in figures if self._own(name).measured]:
            if name in self._figures:
                self._estimators[name] = _estimator(self._figures[name], self._in_file)
            self._own(name).restore(figures[name], PRIOR_HITS)
        self.idle_since, self.heard_at = inf, None

    def add(self, message: Telemetry, now: float) -> Significance:
        significance, fields = Significance.NONE, message.__dict__
        if attempts := fields.get("attempts"):
            self.counted_at, self.idle_since = now, inf
        elif attempts is not None:
            self.idle_since = min(self.idle_since, now)
        for name, how in self._fields.counted.items():
            hits, trials, estimator = fields[how[0]], fields[how[1]], self._estimators[name]
            if hits is not None and trials and (isinstance(how, Chance) or _is_a_frequency(hits, trials)):
                assert isinstance(estimator, RateEstimator)
                if (change := estimator.add(hits, trials, now)) > significance:
                    significance = change
        if self._fields.of_others.isdisjoint(message.model_fields_set):
            return significance
        return max(significance, self._add_others(fields, now))

    def _add_others(self, fields: Mapping[str, Any], now: float) -> Significance:
        """Take a message's tests, and the figures that it states."""
        significance, stated = Significance.NONE, False
        for name, figure in self._fields.others.items():
            estimator = self._estimators[name]
            assert not isinstance(estimator, RateEstimator)
            if isinstance(estimator, FidelityEstimator):
                significance = max(significance, estimator.add(fields, now))
            elif (value := fields[figure.key]) is not None:
                before = (estimator.value, estimator.error, estimator.heard)
                change = (
                    estimator.set(value) if isinstance(estimator, StatedValue) else estimator.add(value, now)
                )
                stated |= before != (estimator.value, estimator.error, True)
                significance = max(significance, change)
        return max(significance, self._imply()) if stated else significance

    def _leaders(self) -> dict[str, str]:
        """For each figure that the file leaves to another, that other."""
        derived = self._in_file.derived if isinstance(self._in_file, Node) else ()
        return {name: leader for name in derived if (leader := self._figures[name].follows)}

    def _imply(self) -> Significance:
        """Work out the figures that follow others. A coherence time that moves so can stop a plan, too."""
        if not isinstance(self._in_file, Node):
            return Significance.NONE
        coherence_s = self["coherence_s"].value
        self._implied = implied_figures(self._estimators, self._leaders(), self._implied)
        return Significance.NONE if self["coherence_s"].value == coherence_s else Significance.HEALTH


def _is_a_frequency(events: float, seconds: float) -> bool:
    """Whether a plan could hold it."""
    return (events if events > 1 else 1) / MAX_RATE_HZ < seconds < MAX_SECONDS


class Estimates:
    """The estimates of a network's links and nodes. Chains that share one share its estimate."""

    def __init__(self, network: Network) -> None:
        self.file = network
        """The network as its file has it. The routes and shares of now are elsewhere."""
        self.abilities = Abilities()
        self.corrections: dict[str, Corrections] = {}
        """By node, wherever chains have shown anything."""
        self.links = _revised({}, network.links)
        self.nodes = _revised({}, network.nodes)
        self._restored_at: dict[Estimate, float] = {}

    def reload(self, network: Network) -> None:
        """Keep every estimate whose own figure in the file is as it was."""
        self.file = network
        self.links = _revised(self.links, network.links)
        self.nodes = _revised(self.nodes, network.nodes)
        self._restored_at.clear()
        for owner in ("link", "node"):
            for name, estimate in self.of(owner).items():
                estimate.health.keep(partial(Witness.is_in, network=network, owner=owner, name=name))

    def of(self, owner: str) -> Mapping[str, Estimate]:
        """The estimates of every "link" or of every "node"."""
        return self.links if owner == "link" else self.nodes

    def memories(self, node: str) -> int:
        return int(self.nodes[node]["node_memories"].value)

    def figures(self, route: Route) -> Figures:
        values: dict[str, list[float]] = {name: [] for name in FIGURES}
        from_file: dict[str, list[int]] = {}
        errors = {}
        for name, position, estimate in self._along(route):
            estimator = estimate[name]
            values[name].append(min(estimator.value, FIGURES[name].most))
            if not estimator.measured:
                from_file.setdefault(name, []).append(position)
            elif estimator.error:
                errors[name, position] = estimator.error
        lengths_km = tuple(self.file.links[link].length_km for link in route.links)
        ends = tuple(self.nodes[node]["swap_fidelity"].value for node in (route.nodes[0], route.nodes[-1]))
        can = tuple(self.abilities.of(self.file.nodes[node], route.name) for node in route.nodes)
        figures = Figures(
            route, lengths_km, {name: tuple(values[name]) for name in values}, from_file, errors, ends, can
        ).with_measuring(self.file.measuring_ends(route))
        return calibrated(figures, self.corrections)

    def restore_figures(self, planned: Route, plan: Plan) -> None:
        """Take from a plan what its agent had measured, wherever this agent has heard nothing itself."""
        measured: dict[Estimate, dict[str, float]] = {}
        for name, position, estimate in self._along(planned):
            values = getattr(plan, name)
            if position < len(values) and position not in plan.from_file.get(name, ()):
                measured.setdefault(estimate, {})[name] = values[position]
        for estimate, figures in measured.items():
            if self._restored_at.get(estimate, plan.time) <= plan.time:
                for name in figures:
                    estimate.restore(name, figures)

    def restore_health(self, planned: Route, plan: Plan, unfit: Container[str]) -> None:
        """Likewise what was down. A plan lists `unfit` nodes with those, though they are up."""
        for owner in ("link", "node"):
            for name in planned.owners(owner):
                estimate = self.of(owner).get(name)
                if estimate and self._restored_at.get(estimate, plan.time) <= plan.time:
                    self._restored_at[estimate] = plan.time
                    if plan.down_reports is not None:
                        reports = (one for one in plan.down_reports if (one.owner, one.name) == (owner, name))
                        down_by = [Witness(one.by, one.source, one.sender) for one in reports]
                    elif _was_down(plan, owner, name, unfit):
                        down_by = [UNKNOWN if UNKNOWN.is_in(self.file, owner, name) else OWN]
                    else:
                        down_by = []
                    estimate.health.restore(one for one in down_by if one.is_in(self.file, owner, name))

    def _along(self, route: Route) -> Iterator[tuple[str, int, Estimate]]:
        """Each figure's name, with each position in its list and the estimate that belongs there."""
        for name, figure in FIGURES.items():
            estimates = self.of(figure.owner)
            for position, owner in enumerate(route.owners(figure.of)):
                if owner in estimates:
                    yield name, position, estimates[owner]


def _was_down(plan: Plan, owner: str, name: str, unfit: Container[str]) -> bool:
    """For a plan with only names in `down`. Where a link and a node share one, its reason tells which."""
    if name not in plan.down:
        return False
    if f"; {owner} {name} is down; " in f"; {plan.reason}; ":
        return True
    if name in plan.links and name in plan.route and plan.down.count(name) == 1:
        return False
    return owner == "link" or name not in unfit


def _revised(old: Mapping[str, Estimate], in_file: Mapping[str, Link | Node]) -> dict[str, Estimate]:
    return {name: old[name].revised(one) if name in old else Estimate(one) for name, one in in_file.items()}
