"""An agent that steers emulated chains whose nodes differ from its file, and keep that to themselves."""

from tests.rigs.tracking import Tracker
from voraswap_agent.core.control.controller import TICK_S
from voraswap_agent.core.plan.parts import parts
from voraswap_protocol.topics import Kind
from voraswap_testbed import Bench, Emulator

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
