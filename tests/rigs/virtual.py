"""The agent's core, its nodes and a broker's retained messages, in virtual time."""

import json
from collections import deque

from paho.mqtt.matcher import MQTTMatcher

from voraswap_agent.core.control.controller import TICK_S, Controller
from voraswap_agent.core.effects import Activated, Note, ReadRetained
from voraswap_agent.core.plan.job import FinishingJob, Job
from voraswap_agent.core.plan.parts import parts
from voraswap_protocol.messages import Instruction, Plan
from voraswap_protocol.node.follower import Follower
from voraswap_protocol.topics import Kind, Publish, Topics

START = 1_800_000_000.0
RESUBSCRIBE_S = 5.0


def _matcher(filters):
    matcher = MQTTMatcher()
    for place, wanted in enumerate(filters):
        matcher[wanted] = place
    return matcher


class VirtualAgent:
    def __init__(self, lab, network, name, **options):
        self.lab = lab
        self.controller = Controller(network, name, **options)
        self.name = name
        self.filters = []
        self.notes, self.plans, self.published = [], [], []
        self.jobs_run = 0
        self.held_jobs = None
        """Set it to a list, and jobs wait there in place of being run."""
        self.held_drafts = None
        """The same for the jobs that only finish an offer's draft, which `held_jobs` lets through."""
        self.backlog = None
        """Set it to a list, and the agent is frozen: its messages wait there."""
        self._running_jobs = []
        self._subscribed_at = lab.now

    @property
    def filters(self):
        return self._filters

    @filters.setter
    def filters(self, filters):
        self._filters, self._matcher = filters, _matcher(filters)

    def connect(self):
        self.filters = []
        self.subscribe()
        self.carry_out(self.controller.synced(self.lab.now))

    def subscribe(self):
        """Take up the controller's filters. Each new one, in turn, brings its retained messages."""
        before, self._subscribed_at = set(self.filters), self.lab.now
        self.filters = [*self.controller.telemetry_filters(), *self.controller.control_filters()]
        if added := [wanted for wanted in dict.fromkeys(self.filters) if wanted not in before]:
            new = _matcher(added)
            held = [(place, *one) for one in self.lab.retained.items() for place in new.iter_match(one[0])]
            for _, topic, payload in sorted(held, key=lambda one: one[0]):
                self.hear(topic, payload, retained=True)

    def tick(self):
        now = self.lab.now
        for running in [one for one in self._running_jobs if one[0] <= now]:
            self._running_jobs.remove(running)
            self.finish(running[1])
        self.carry_out(self.controller.tick(now))
        if now - self._subscribed_at >= RESUBSCRIBE_S:
            self.subscribe()

    def hear(self, topic, payload, retained=False):
        if self.backlog is not None:
            self.backlog.append((topic, payload))
        elif next(self._matcher.iter_match(topic), None) is not None:
            self.carry_out(self.controller.receive(topic, payload, self.lab.now, retained=retained))

    def wake(self):
        backlog, self.backlog = self.backlog, None
        for topic, payload in backlog:
            self.hear(topic, payload)

    def read_retained(self, asked):
        if self.backlog is None:
            if payload := self.lab.retained.get(asked.topic):
                self.hear(asked.topic, payload, retained=True)
            self.carry_out(self.controller.retained_read(asked.topic, self.lab.now))

    def finish(self, job, result=None):
        self.jobs_run += 1
        abandoned = getattr(job, "abandoned", False)
        self.carry_out(
            self.controller.planned(job, result or (job.outcome() if abandoned else job.run()), self.lab.now)
        )

    def carry_out(self, effects):
        for effect in effects:
            match effect:
                case Publish():
                    self.published.append(effect)
                    self.lab.queue.append(effect)
                case FinishingJob() if self.held_drafts is not None:
                    self.held_drafts.append(effect)
                case Job() if self.held_jobs is not None and not isinstance(effect, FinishingJob):
                    self.held_jobs.append(effect)
                case Job() if self.lab.job_s:
                    self._running_jobs.append((self.lab.now + self.lab.job_s, effect))
                case Job():
                    self.lab.queue.append((self, effect))
                case ReadRetained():
                    self.lab.queue.append((self, effect))
                case Note():
                    self.notes.append(effect)
                case Activated():
                    self.plans.append(effect.plan)


class VirtualNode:
    """A node that answers as `Repeater` does."""

    def __init__(self, lab, name):
        self.lab, self.name = lab, name
        self.followers = {}
        self.refusal = None
        self.silent = False
        self.can = sorted(lab.network.nodes[name].can) if name in lab.network.nodes else []
        self.history = []
        """Every part that it has switched to, with None for an empty instruction."""

    def connect(self):
        self.silent = False
        for chain in self.followers:
            self._report(chain)
        for topic, payload in list(self.lab.retained.items()):
            self.hear(topic, payload, retained=True)

    def hear(self, topic, payload, retained=False):
        address = self.lab.topics.parse(topic)
        if self.silent or not address or (address.kind, address.name) != (Kind.INSTRUCTION, self.name):
            return
        instruction = Instruction.decode(payload) if payload else None
        follower = self.followers.setdefault(address.chain, Follower())
        if (wanted := follower.wanted(instruction)) != follower.running:
            follower.running = wanted
            self.history.append(wanted)
        follower.answer(follower.offer(instruction), self.refusal)
        self._report(address.chain)

    def _report(self, chain):
        status = self.followers[chain].status(self.lab.now).model_copy(update={"can": self.can}).encode()
        topic = self.lab.topics.of(Kind.NODE_STATUS, self.name, chain)
        self.lab.queue.append(Publish(topic, status, retain=True))

    def running(self, chain="main"):
        return self.followers[chain].running


class Lab:
    """Messages arrive at once and in order, and planning takes `job_s`. Topics leave out the prefix."""

    agent_class = VirtualAgent

    def __init__(self, network, *, nodes=True):
        self.network = network
        self.topics = Topics(network.agent.prefix)
        self.now = START
        self.retained = {}
        self.queue = deque()
        self.agents = []
        self.job_s = 0.0
        self.listeners = []
        """Other clients. Each is called with every message that the broker takes."""
        self.nodes = {name: VirtualNode(self, name) for name in network.nodes} if nodes else {}

    def start_agent(self, name="agent", network=None, *, settle=True, **options):
        agent = self.agent_class(self, network or self.network, name, **options)
        self.agents.append(agent)
        agent.connect()
        if settle:
            self.settle()
        return agent

    def kill(self, agent, *, will=True, settle=True):
        """What the agent has published, and the broker has not yet taken, dies with it."""
        self.agents.remove(agent)
        own = set(map(id, agent.published))
        self.queue = deque(item for item in self.queue if id(item) not in own)
        if will:
            self.queue.append(agent.controller.offline_status())
        if settle:
            self.settle()

    def reload(self, network, *agents):
        """These agents, or all, read another file. Their new subscriptions bring what is retained."""
        for agent in agents or self.agents:
            agent.carry_out(agent.controller.reload(network, network.chains, self.now))
        for agent in agents or self.agents:
            agent.subscribe()
            agent.carry_out(agent.controller.subscribed(self.now))

    def save_broker(self):
        return dict(self.retained)

    def restart_broker(self, saved=(), *, settle=True):
        """It comes back with only what it had saved, and all connect again."""
        self.retained.clear()
        self.retained.update(saved)
        self.queue = deque(item for item in self.queue if not isinstance(item, Publish))
        for agent in self.agents:
            agent.carry_out(agent.controller.disconnected(self.now))
        for client in [*self.agents, *self.nodes.values()]:
            client.connect()
        if settle:
            self.settle()

    def assert_in_step(self, chain="main"):
        """Every node runs its part of the retained plan, with no offer open, and none ever went back."""
        for name, part in parts(Plan.model_validate(self.plan(chain))).items():
            held = self.held(f"nodes/{name}/instructions/{chain}")
            assert (held["active"], held["next"]) == (part.model_dump(), None)
            assert self.nodes[name].running(chain) == part
            versions = [part.version for part in self.nodes[name].history if part]
            assert len(self.nodes[name].followers) > 1 or versions == sorted(versions)

    def send(self, topic, payload, *, retain=False, settle=True):
        raw = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        self.queue.append(Publish(f"{self.topics.prefix}/{topic}", raw, retain=retain))
        if settle:
            self.settle()

    def held(self, topic):
        """A retained message, as JSON."""
        return json.loads(self.retained.get(f"{self.topics.prefix}/{topic}", "null"))

    def plan(self, chain="main"):
        return self.held(f"chains/{chain}/plan")

    def ask(self, name="app", ends=("a", "b"), *, settle=True, **fields):
        """Send a request, and return the answer that is then retained."""
        self.send(f"chains/{name}/request", {"ends": ends, **fields}, retain=True, settle=settle)
        return self.answer(name)

    def withdraw(self, name="app", *, retain=True, settle=True):
        self.send(f"chains/{name}/request", b"", retain=retain, settle=settle)

    def answer(self, name="app"):
        return self.held(f"chains/{name}/answer")

    def settle(self):
        while self.queue:
            self.step()

    def step(self):
        item = self.queue.popleft()
        if not isinstance(item, Publish):
            agent, work = item
            if agent in self.agents:
                (agent.read_retained if isinstance(work, ReadRetained) else agent.finish)(work)
            return
        if item.retain:
            self.retained[item.topic] = item.payload
            if not item.payload:
                del self.retained[item.topic]
        for listener in self.listeners:
            listener(item)
        for client in [*self.agents, *self.nodes.values()]:
            client.hear(item.topic, item.payload)

    def run(self, seconds):
        for _ in range(round(seconds / TICK_S)):
            self.now += TICK_S
            for agent in self.agents:
                if agent.backlog is None:
                    agent.tick()
            self.settle()

    def lose(self, link, loss_db, attempts=100_000, **options):
        """One window of a link's telemetry, with the counts that so much extra loss makes on average."""
        successes = round(attempts * self.network.links[link].success * 10 ** (-loss_db / 10))
        self.send(f"links/{link}/telemetry", {"attempts": attempts, "successes": successes}, **options)
