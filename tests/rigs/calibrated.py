"""Agents that steer chains whose nodes differ from the file, and keep that to themselves."""

import numpy as np

from tests.rigs.tracking import Tracker
from tests.rigs.unreliable import UnreliableLab
from voraswap_agent import parse_network, plan_network
from voraswap_agent.core.control.controller import TICK_S
from voraswap_agent.core.estimate.figures import file_figures
from voraswap_agent.core.plan.choice import choice_of
from voraswap_agent.core.plan.conditions import Conditions
from voraswap_agent.core.plan.objective import Objective
from voraswap_agent.core.plan.parts import parts
from voraswap_protocol.messages import Plan
from voraswap_protocol.network import Route, Shares
from voraswap_protocol.topics import Kind
from voraswap_testbed import Bench, Emulator

FLOOR = 0.9
QUIET = dict.fromkeys(("t2_s", "t1_s", "swap_fidelity", "swap_s", "coherence_s"))


class ClosedLoop:
    """`lab` is the network as it really is. Its links report all that they measure."""

    def __init__(self, file, lab, *, seed=0, window_s=1.0, tested=1.0, emulator=Emulator):
        self.tracker, self.window_s = Tracker(file), window_s
        self.bench = Bench(lab, emulator(lab, seed=seed), tested_fraction=tested, seed=seed)
        self.tests = 0
        self._running = {}

    def plan(self, chain="main"):
        return self.tracker.controller.chains[chain].rollout.active

    def run(self, seconds):
        until = self.bench.now + seconds
        while self.bench.now < until - 1e-9:
            self.step()

    def step(self):
        bench, tracker = self.bench, self.tracker
        for name in tracker.controller.chains:
            plan, before = self.plan(name), self._running.get(name)
            if plan and (before is None or before.version != plan.version):
                for node, part in (dict.fromkeys(before.route if before else ()) | parts(plan)).items():
                    bench.apply(node, name, part)
                self._running[name] = plan
        bench.advance(bench.now + self.window_s)
        tracker.tick(bench.now - TICK_S)
        tracker.now, window = bench.now, bench.close_window()
        for name, message in window.links.items():
            tracker.hear(Kind.LINK_TELEMETRY, name, message.encode())
        for name, message in window.nodes.items():
            tracker.hear(Kind.NODE_TELEMETRY, name, message.model_copy(update=QUIET).encode())
        for name, message in window.chains.items():
            self.tests += (message.tests_x or 0) + (message.tests_z or 0)
            tracker.hear(Kind.CHAIN_TELEMETRY, name, message.encode())
        tracker.tick(bench.now)


class ModelledLab(UnreliableLab):
    """Chains report counts drawn from the model of the true network, which is far quicker than emulating."""

    def __init__(self, tables, seed=0):
        super().__init__(parse_network(tables))
        self.tables, self.random, self.share = tables, np.random.default_rng(seed), 1.0
        self.really()

    def really(self, nodes=None, links=None, **defaults):
        """From now on, the hardware is the file's with these changes. `links` has keys by position."""
        tables = self.tables | {"defaults": self.tables["defaults"] | defaults, "nodes": nodes or {}}
        tables["links"] = [link | (links or {}).get(at, {}) for at, link in enumerate(tables["links"])]
        self._truth, self._known = parse_network(tables), {}

    def truth(self, chain="main"):
        """What the chain's retained plan really gives."""
        plan = Plan.model_validate(self.plan(chain))
        if (chain, plan.version) not in self._known:
            figures = file_figures(self._truth, Route(chain, tuple(plan.route), tuple(plan.links)))
            objective = Objective(Conditions.of(figures, Shares((), ())))
            self._known[chain, plan.version] = objective.forecast(choice_of(plan))
        return self._known[chain, plan.version]

    def deliver(self, seconds, chains=("main",), **fields):
        """A report each second, with every pair tested. `fields` replace the drawn ones."""
        for _ in range(seconds):
            self.run(1)
            for chain in filter(self.runs, chains):
                true, draw = self.truth(chain), self.random
                pairs = int(draw.poisson(self.share * true.pairs_per_s))
                counts = {
                    "window_s": 1,
                    "delivered": pairs,
                    "tests_x": pairs // 2,
                    "tests_z": pairs - pairs // 2,
                }
                for basis in "xz":
                    counts[f"errors_{basis}"] = int(
                        draw.binomial(counts[f"tests_{basis}"], (1 - getattr(true, basis)) / 2)
                    )
                self.send(f"chains/{chain}/telemetry", counts | fields)

    def calibration(self, chain="main"):
        return Plan.model_validate(self.plan(chain)).calibration


def chain(goal=None, agent=None, **defaults):
    """Three links that deliver some 500 pairs a second."""
    figures = {"memories": 8, "t2_s": 0.04, "coherence_s": 0.04, "t1_s": 0.4, "swap_success": 0.9}
    return {
        "defaults": figures | {"fidelity": 0.99} | defaults,
        "links": [{"between": list(ends), "length_km": 20} for ends in ("ar", "rs", "sb")],
        "chains": {"main": {"route": list("arsb"), **({"min_fidelity": FLOOR} if goal is None else goal)}},
        "agent": {"refine": False} | (agent or {}),
    }


def started(tables=None, **really):
    lab = ModelledLab(tables or chain())
    lab.really(**really)
    return lab, lab.start_agent()


def told(goal=None, **really):
    return plan_network(parse_network(chain(goal, **really)))["main"]
