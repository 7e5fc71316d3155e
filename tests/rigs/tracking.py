"""The agent's core against links whose truth is known, in virtual time: drawn counts, or the emulator."""

import json

import numpy as np

from voraswap_agent.core.control.controller import Controller
from voraswap_agent.core.effects import Activated
from voraswap_agent.core.plan.choice import choice_of
from voraswap_agent.core.plan.conditions import file_conditions
from voraswap_agent.core.plan.job import Job, PlanJob
from voraswap_agent.core.plan.parts import parts
from voraswap_agent.core.plan.planner import make_plan
from voraswap_agent.core.plan.slots import SlotModel
from voraswap_protocol.topics import Kind
from voraswap_testbed import Bench, Emulator

WINDOW_S = 0.25
ATTEMPTING = 1.5
"""Memories that attempt on each link, on average."""
TESTED = 0.1
"""The fraction of its pairs that a link tests, half in each basis."""


class Tracker:
    """An agent for the chain "main" whose nodes agree at once, and whose planning takes no time."""

    def __init__(self, network):
        self.network = network
        self.controller = Controller(network, "agent", watching=True)
        self.now = 0.0
        self.plans, self.job_times = [], []
        self._carry_out(self.controller.synced(self.now))

    def tick(self, now):
        self.now = now
        self._carry_out(self.controller.tick(now))

    def hear(self, kind, name, payload):
        self._carry_out(self.controller.receive(self.controller.topics.of(kind, name), payload, self.now))

    def report(self, link, **fields):
        self.hear(Kind.LINK_TELEMETRY, link, json.dumps(fields).encode())

    def draw(self, random, losses_db, window_s=WINDOW_S, scatter=0.0, fidelities=None):
        """One more window on every link. `scatter` shakes each window's success by that fraction.

        Links test their pairs only if they are given `fidelities`.
        """
        self.tick(self.now + window_s)
        for at, ((name, link), loss_db) in enumerate(zip(self.network.links.items(), losses_db, strict=True)):
            seconds = ATTEMPTING * window_s
            attempts = int(random.poisson(link.attempt_rate_hz * seconds))
            success = link.success * 10 ** (-loss_db / 10) * random.lognormal(-(scatter**2) / 2, scatter)
            successes = int(random.binomial(attempts, min(success, 1)))
            counts = {"attempts": attempts, "successes": successes, "memory_seconds": seconds}
            tests = {} if fidelities is None else drawn_tests(random, successes, fidelities[at])
            self.report(name, time=self.now, **counts, **tests)

    def changes(self, after_s=0):
        return sum(plan.time > after_s for plan in self.plans[1:])

    def jobs(self, after_s=0):
        return sum(time > after_s for time in self.job_times)

    def _carry_out(self, effects):
        for effect in effects:
            if isinstance(effect, Job):
                self.job_times += [self.now] * isinstance(effect, PlanJob)
                self._carry_out(self.controller.planned(effect, effect.run(), self.now))
            elif isinstance(effect, Activated):
                self.plans.append(effect.plan)


def drawn_tests(random, pairs, fidelity):
    """The test counts among so many Werner pairs."""
    x, z, _ = random.multinomial(pairs, [TESTED / 2, TESTED / 2, 1 - TESTED]).tolist()
    errors_x, errors_z = random.binomial([x, z], (1 - fidelity) / 1.5).tolist()
    return {"tests_x": x, "errors_x": errors_x, "tests_z": z, "errors_z": errors_z}


class Truth:
    """The best plan for links with so much extra loss, and the score of any other at its slot."""

    def __init__(self, network, losses_db):
        figures = file_conditions(network, "main")
        success = np.array(figures["success"]) * 10 ** (-np.array(losses_db) / 10)
        figures = figures.with_values("success", success.tolist())
        best = make_plan(figures, network.agent)
        self.best = best.score
        self._model = SlotModel(figures, best.slot_s)
        self._scores = {}

    def score(self, choice):
        key = (tuple(choice.order), tuple(choice.memories))
        if key not in self._scores:
            self._scores[key] = self._model.score(choice)
        return self._scores[key]

    def share(self, plan):
        return self.score(choice_of(plan)) / self.best


def steady(random, times, links):
    """Extra loss by time and link: each link stays 0 to 4 dB off the file."""
    return np.tile(random.uniform(0, 4, links), (len(times), 1))


def steps(random, times, links):
    """Every 30 s one link steps to another of 0, 3 and 6 dB."""
    losses = np.zeros((len(times), links))
    for at_s in np.arange(30, times[-1], 30):
        link = random.integers(links)
        losses[times > at_s, link] = random.choice([db for db in (0, 3, 6) if db != losses[-1, link]])
    return losses


def drift(random, times, links):
    """Each link swings between 0 and 6 dB, with a period of two to five minutes."""
    turns = times[:, None] / random.uniform(120, 300, links) + random.uniform(0, 1, links)
    return 3 + 3 * np.sin(2 * np.pi * turns)


def reaction_s(network, seed, link, before_db, after_db):
    """From a step on a settled link to the next plan, or None if the step calls for no new plan."""
    random, tracker = np.random.default_rng(seed), Tracker(network)
    losses = [before_db if name == link else 0 for name in network.links]
    while tracker.now < 20:
        tracker.draw(random, losses)
    losses = [after_db if name == link else 0 for name in network.links]
    if Truth(network, losses).share(tracker.plans[-1]) > 0.95:
        return None
    while not tracker.changes(after_s=20) and tracker.now < 50:
        tracker.draw(random, losses)
    return tracker.now - 20


def closed_loop(network, seconds, *, seed, lab=None, scenario=(), memory_seconds=True):
    """Let an agent steer the emulator. `lab` is the network as it really is, if the file is wrong."""
    lab = lab or network
    bench = Bench(lab, Emulator(lab, seed=seed), scenario, memory_seconds=memory_seconds)
    tracker, running = Tracker(network), None
    while bench.now < seconds:
        if running is not tracker.plans[-1]:
            running = tracker.plans[-1]
            for node, part in parts(running).items():
                bench.apply(node, "main", part)
        bench.advance(bench.now + WINDOW_S)
        tracker.tick(bench.now)
        window = bench.close_window()
        for kind, messages in ((Kind.LINK_TELEMETRY, window.links), (Kind.NODE_TELEMETRY, window.nodes)):
            for name, message in messages.items():
                tracker.hear(kind, name, message.encode())
    return tracker
