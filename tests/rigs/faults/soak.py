"""A seeded fault run: agents, nodes and Mosquitto as processes, with the emulator as the nodes' hardware."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from itertools import cycle, islice
from pathlib import Path
from random import Random

from tests.rigs.brokers import Mosquitto
from tests.rigs.commands import Running
from tests.rigs.faults.proxy import Proxy
from tests.rigs.networks import chain_text
from voraswap_protocol import Part
from voraswap_protocol.network_file import parse_network
from voraswap_testbed import Bench, Change, Emulator

LIMIT_S = 10.0
FAULTS = [
    *((action, target) for action in ("kill", "freeze") for target in ("agent", "broker", "node")),
    *((action, target) for action in ("cut", "delay", "half-open") for target in ("agent", "node")),
]

_LENGTHS_KM = [20, 20, 20]
# The file claims more memories than there are, so an agent that falls back on it overdraws a node.
_MEMORIES, _FILE_MEMORIES = 6, 8
_WINDOW_S = 0.25
_SHIFT_S = 1.5
_LOSS_DB = 9
_PATIENCE_S = 60
# On a chain that purifies, the lossy link is the clean one, so that the rounds move too.
_NOISY, _CLEAN = 0.93, 0.995


def _file(memories, purifying):
    if not purifying:
        return chain_text(_LENGTHS_KM, memories=memories)
    text = chain_text(_LENGTHS_KM, memories=memories, coherence_s=1, pins={"objective": "key"})
    return text.replace("[defaults]\n", f'[defaults]\nfidelity = {_NOISY}\ncan = ["purify", "asap"]\n')


@dataclass
class Outcome:
    """What followed one fault. Times count from its end, and are None if that never came."""

    fault: tuple[str, str]
    mid_rollout: bool
    agreed_s: float | None
    """Until all nodes ran one version."""
    steered_s: float | None
    """Until they all ran one that none had been told of by then, which shows that control was back."""


@dataclass
class Report:
    outcomes: list[Outcome] = field(default_factory=list)
    violations: list[str] = field(default_factory=list)
    versions: set[int] = field(default_factory=set)
    rounds: set[tuple[int, ...]] = field(default_factory=set)
    """Each link's rounds of purification, in the plans on which all nodes agreed."""

    def failures(self):
        return self.violations + [
            f"fault {number}: {outcome}"
            for number, outcome in enumerate(self.outcomes)
            if outcome.steered_s is None or outcome.agreed_s > LIMIT_S
        ]


class _Node:
    def __init__(self, name, proxy, log):
        self.name, self.proxy, self._log = name, proxy, log
        self.highest = self.offered = 0

    def start(self):
        self.part, self.started, self._unread = None, False, b""
        command = [sys.executable, "-P", Path(__file__).with_name("node.py"), self.name, self.proxy.url]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, bufsize=0
            )
        for pipe in (self.process.stdin, self.process.stdout):
            os.set_blocking(pipe.fileno(), False)

    def events(self):
        *lines, self._unread = (self._unread + (self.process.stdout.read() or b"")).split(b"\n")
        return [(event, part and Part.model_validate(part)) for event, part in map(json.loads, lines)]

    def measure(self, *figures):
        with contextlib.suppress(BrokenPipeError):
            self.process.stdin.write(json.dumps(figures).encode() + b"\n")

    def close(self):
        with self.process:
            self.process.kill()
        return self._log.read_text()


class _Agent:
    def __init__(self, file, proxy):
        self._file, self.proxy = file, proxy

    def start(self):
        self._running = Running("run", self._file, "--broker", self.proxy.url, "--http", "off")
        self.process = self._running.process

    @property
    def started(self):
        return "Starting" in self._running.stderr

    @property
    def leads(self):
        log = self._running.stderr
        return log.rfind('"Leading"') > log.rfind('"Standing by"')

    def close(self):
        log = self._running.stderr
        # The rig reports a traceback with its other findings.
        with contextlib.suppress(AssertionError):
            self._running.__exit__(None)
        return log


class _Rig:
    """A lossy fibre moves along the chain all the time, so that there is always a better plan to roll out."""

    def __init__(self, stack, seed, agents, purifying):
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        file = folder / "network.toml"
        file.write_text(_file(_FILE_MEMORIES, purifying))
        self.network = parse_network(_file(_MEMORIES, purifying))
        self._purifying = purifying
        self.random = Random(seed)
        self.report = Report()
        self.broker = stack.enter_context(Mosquitto(folder))

        def proxy():
            return stack.enter_context(Proxy(self.broker.port))

        self.nodes = [_Node(name, proxy(), folder / f"{name}.log") for name in self.network.nodes]
        self.agents = [_Agent(file, proxy()) for _ in range(agents)]
        for member in (*self.nodes, *self.agents):
            member.start()
            stack.callback(self._close, member)
        self._bench = Bench(self.network, Emulator(self.network, seed=seed))
        first, middle, last = self.network.links
        self._lossy = cycle([first, middle, last, middle])
        self._origin = time.monotonic()
        self._window_end = self._shift_at = 0.0
        self._judging = False

    def warm_up(self):
        """The first plan is made from the file, so judging starts once telemetry has put that right."""

        def fits():
            return self._agreed() and all(node.part.memories <= _MEMORIES for node in self.nodes)

        assert self._wait(lambda: fits() and all(agent.started for agent in self.agents), 2 * _PATIENCE_S)
        self._judging = True

    def strike(self, action, target, hold_s):
        chosen, wait_s = self.random.choice(self.nodes), self.random.uniform(0, 0.2)
        self._wait(self._rolling_out, 2 * _SHIFT_S)
        self._wait(lambda: False, wait_s)
        leader = max(self.agents, key=lambda agent: agent.leads)
        mid_rollout = self._rolling_out()
        with self._fault(action, {"agent": leader, "broker": self.broker, "node": chosen}[target]):
            self._wait(lambda: False, hold_s)
        ended, known = time.monotonic(), max(max(node.highest, node.offered) for node in self.nodes)
        times = [
            time.monotonic() - ended if self._wait(condition, _PATIENCE_S) else None
            for condition in (self._agreed, lambda: self._agreed() > known)
        ]
        self.report.outcomes.append(Outcome((action, target), mid_rollout, *times))

    @contextlib.contextmanager
    def _fault(self, action, victim):
        if action == "freeze":
            victim.process.send_signal(signal.SIGSTOP)
            yield
            victim.process.send_signal(signal.SIGCONT)
        elif action == "kill" and victim is self.broker:
            victim.stop()
            yield
            victim.start()
        elif action == "kill":
            victim.process.kill()
            victim.process.wait()
            if victim in self.nodes:
                self._listen(victim)
                self._run(victim, None)
            yield
            self._close(victim)
            victim.start()
            # Loading Python is the machine's time, not the protocol's.
            assert self._wait(lambda: victim.started, _PATIENCE_S)
        else:
            if action == "cut":
                victim.proxy.cut()
            elif action == "delay":
                victim.proxy.delay_s = self.random.uniform(0.2, 2)
            else:
                victim.proxy.go_silent()
            yield
            victim.proxy.mend()

    def _close(self, member):
        if (at := (log := member.close()).find("Traceback")) >= 0:
            self.report.violations.append(f"a traceback was logged: {log[max(0, at - 300) : at + 3000]}")

    def _agreed(self):
        """The version on which all nodes make pairs, or 0."""
        versions = {node.part.version if node.part else 0 for node in self.nodes}
        return versions.pop() if len(versions) == 1 else 0

    def _rolling_out(self):
        return max(node.offered for node in self.nodes) > min(node.highest for node in self.nodes)

    def _wait(self, condition, timeout_s):
        """Keep the hardware running until a condition holds. Says whether it came to that."""
        deadline = time.monotonic() + timeout_s
        while True:
            self._advance()
            if condition():
                return True
            if time.monotonic() >= deadline:
                return False
            time.sleep(0.02)

    def _advance(self):
        now = time.monotonic() - self._origin
        self._bench.advance(now)
        for node in self.nodes:
            self._listen(node)
        if now >= self._shift_at:
            self._shift_at, lossy = now + _SHIFT_S, next(self._lossy)
            for link in self.network.links:
                self._bench.schedule(Change(at_s=now, link=link, extra_loss_db=_LOSS_DB * (link == lossy)))
                if self._purifying:
                    fidelity = _CLEAN if link == lossy else _NOISY
                    self._bench.schedule(Change(at_s=now, link=link, fidelity=fidelity))
        if now >= self._window_end:
            self._window_end, window = now + _WINDOW_S, self._bench.close_window(time.time())
            for node in self.nodes:
                links = {
                    link: figures.model_dump(exclude_none=True)
                    for link, figures in window.links.items()
                    if self.network.links[link].between[0] == node.name
                }
                node.measure(window.nodes[node.name].model_dump(exclude_none=True), links)

    def _listen(self, node):
        for event, part in node.events():
            node.started = True
            if event == "offered":
                node.offered = part.version
            elif event == "runs":
                self._run(node, part)

    def _run(self, node, part):
        """A node's highest version is kept here, so that it holds across the node's restarts too."""
        node.part = part
        self._bench.apply(node.name, "main", part)
        if part is None:
            return
        when = f"fault {len(self.report.outcomes)}: {node.name}"
        if part.version < node.highest:
            self.report.violations.append(f"{when} went back from {node.highest} to {part.version}")
        if self._judging and part.memories > _MEMORIES:
            self.report.violations.append(f"{when} was told to use {part.memories} of {_MEMORIES} memories")
        if any(side and side.memories <= side.purify for side in (part.left, part.right)):
            self.report.violations.append(f"{when} was told to purify without the memories: {part}")
        if self._agreed() and not part.stopped:
            rounds = tuple(one.part.right.purify for one in self.nodes[:-1])
            self.report.rounds.add(rounds)
            if rounds != tuple(one.part.left.purify for one in self.nodes[1:]):
                self.report.violations.append(f"{when}: a link's ends differ in rounds in {part.version}")
        node.highest = max(node.highest, part.version)
        self.report.versions.add(part.version)


def soak(seed, count, *, agents, faults=FAULTS, longest_s=5.0, purifying=False):
    """Deal out `count` faults, each kind in turn. The seed fixes their order, victims and lengths."""
    with contextlib.ExitStack() as stack:
        rig = _Rig(stack, seed, agents, purifying)
        dealt = list(islice(cycle(rig.random.sample(faults, len(faults))), count))
        rig.random.shuffle(dealt)
        rig.warm_up()
        for action, target in dealt:
            rig.strike(action, target, rig.random.uniform(0.1, longest_s))
        return rig.report
