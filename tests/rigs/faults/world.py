"""A small mesh in which anything may fail, with books of its own on what is so and what agents can know."""

import json
from dataclasses import dataclass, replace

from tests.rigs.faults.words import SAFE_AFTER_S, Applications
from tests.rigs.unreliable import UnreliableLab, memories_by_link
from tests.rigs.virtual import VirtualAgent
from voraswap_agent import parse_network
from voraswap_protocol.topics import Kind, Publish

FIBRES_KM = {
    "a-t": 10,
    "t-b": 10,
    "a-u": 20,
    "u-b": 20,
    "a-v": 25,
    "v-b": 25,
    "t-u": 12,
    "u-v": 15,
    "A-v": 10,
}
"""Node A sorts first, so it renames the group."""
NODES = ("a", "b", "t", "u", "v", "A")
CHAINS = {
    "ab": {"ends": ["a", "b"]},
    "tv": {"ends": ["t", "v"], "weight": 2},
    "ub": {"route": ["u", "b"]},
    "key": {"ends": ["a", "u"], "objective": "key"},
}


@dataclass(frozen=True)
class File:
    """What varies between network files."""

    sharing: str
    links: frozenset[str]
    chains: frozenset[str] = frozenset()
    memories: int = 8
    limits: tuple[tuple[str, int | None], ...] = ()
    """Links' max_memories. A later entry overrides an earlier one."""

    def network(self):
        limits = {link: {"max_memories": most} if most else {} for link, most in self.limits}
        return parse_network(
            {
                "defaults": {"memories": self.memories, "coherence_s": 0.1, "fidelity": 0.99},
                "links": [
                    {"between": link.split("-"), "length_km": km, **limits.get(link, {})}
                    for link, km in FIBRES_KM.items()
                    if link in self.links
                ],
                "chains": {name: CHAINS[name] for name in sorted(self.chains)},
                "agent": {"requests": True, "sharing": self.sharing},
            }
        )

    def edited(self, key, value):
        """A link or chain is added, or removed if it is there. A limit is added, and anything else is set."""
        if key in ("links", "chains"):
            value = getattr(self, key) ^ {value}
        elif key == "limits":
            value = (*self.limits, value)
        return replace(self, **{key: value})


class ObservedAgent(VirtualAgent):
    """Notes, for each part that it makes active, how many memories it could believe the node to have."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self._told = {}

    def hear(self, topic, payload, retained=False):
        if topic.endswith("/telemetry") and b"memories" in payload:
            self._told[self.lab.topics.parse(topic).name] = json.loads(payload)["memories"]
        super().hear(topic, payload, retained)

    def carry_out(self, effects):
        world = self.lab
        for effect in effects:
            if isinstance(effect, Publish) and (key := world.active_in(effect.topic, effect.payload)):
                node = key[0]
                in_file = world.network.nodes[node].memories if node in world.network.nodes else 0
                has = self._told.get(node, max(in_file, world.most_reported.get(node, 0)))
                world.believed.setdefault(key, (has, world.network))
        super().carry_out(effects)


class World(UnreliableLab):
    """Links and nodes repeat their state every second, and the lab tests idle links too."""

    agent_class = ObservedAgent

    def __init__(self, file, *, released=()):
        super().__init__(File("best", frozenset(FIBRES_KM)).network(), released=released)
        self.file, self.network = file, file.network()
        self.applications = Applications(self)
        self.working_memories = {}
        """For the nodes that report them."""
        self.most_reported = {}
        self.believed = {}
        """By node, chain and version: the node's memories and the file, as the part's sender knew them."""
        self.uncounted = set()
        """The parts that a broker brought back, or that broker and agents all forgot."""
        self.forgotten = set()
        """The chains of the latter."""
        self._reporting = set()
        self._started = 0
        self._survivors, self._since_broker_restart_s = None, 0

    def say(self, part, *, up, settle=False):
        self._reporting.add(part)
        super().say(part, up=up, settle=settle)

    def memories(self, node):
        in_file = self.network.nodes[node].memories if node in self.network.nodes else 0
        return min(self.working_memories.get(node, in_file), in_file)

    def report_memories(self, node):
        if has := self.memories(node):
            self.most_reported[node] = max(has, self.most_reported.get(node, 0))
            self.send(f"nodes/{node}/telemetry", {"memories": has}, settle=False)

    def report(self):
        for part in sorted(self._reporting):
            self.say(part, up=part not in self.down)
        for node in self.working_memories:
            self.report_memories(node)
        for link in self.network.links:
            if f"links/{link}" not in self.down:
                self.lose(link, self.losses_db.get(link, 0), settle=False)
        self.report_deliveries()
        if self.leader():
            self.applications.time_passed(1)
            self._since_broker_restart_s += 1

    def add_agent(self):
        self._started += 1
        self.applications.agent_started(self.start_agent(f"agent{self._started:03}", settle=False))

    def kill(self, agent, *, will=True):
        super().kill(agent, will=will, settle=False)
        self.applications.agent_died(agent)
        if self._survivors and self._since_broker_restart_s <= SAFE_AFTER_S:
            self._survivors.discard(agent)
            if not self._survivors:
                self._forget_all()

    def restart_broker(self, saved):
        self.applications.broker_went_back(saved)
        for topic, payload in saved.items():
            if key := self.active_in(topic, payload):
                part = self.nodes[key[0]].parts().get(key[1])
                if part is None or part.version < key[2]:
                    self.uncounted.add(key)
        # An agent that came while the broker still lacked something may lack it too.
        was_whole = self._survivors is None or self._since_broker_restart_s > SAFE_AFTER_S
        self._survivors = {agent for agent in self.agents if was_whole or agent in self._survivors}
        self._since_broker_restart_s = 0
        super().restart_broker(saved, settle=False)
        if not self._survivors:
            self._forget_all()

    def _forget_all(self):
        self.uncounted |= self.believed.keys()
        self.forgotten |= {chain for _, chain, _ in self.believed}

    def change_file(self, file):
        """Tell the agents afterwards."""
        self.network, self.file = file.network(), file
        self.applications.file_changed(self.network)

    def active_in(self, topic, payload):
        """The node, chain and version of an instruction's active part, or None for any other message."""
        if payload and "/instructions/" in topic and (active := json.loads(payload)["active"]):
            address = self.topics.parse(topic)
            return address.name, address.chain, active["version"]
        return None

    def check_memories(self, node, before):
        """A switch that takes more memories must fit, as far as the agent that ordered it could know."""
        parts = self.nodes[node].parts()
        keys = {chain: (node, chain, part.version) for chain, part in parts.items()}
        counted = {chain: part for chain, part in parts.items() if keys[chain] not in self.uncounted}
        used = memories_by_link(counted.values())
        for chain, part in counted.items():
            had, (has, network) = (
                memories_by_link(filter(None, [before.get(chain)])),
                self.believed[keys[chain]],
            )
            if part.memories > had.total():
                assert used.total() <= has, f"memories: {chain} takes {node} to {used.total()} of its {has}"
            for link in memories_by_link([part]) - had:
                most = link in network.links and network.links[link].max_memories
                assert not most or used[link] <= most, (
                    f"memories: {chain} takes {link} to {used[link]} of {most}"
                )

    def unresponsive(self):
        return {name for name, node in self.nodes.items() if node.slow or node.hung or node.deaf}

    def retained_of(self, *kinds):
        """The addresses of such retained messages."""
        return [address for topic in self.retained if (address := self.topics.parse(topic)).kind in kinds]

    def accepted(self):
        """The answers that say so, by name."""
        answers = {address.name: self.answer(address.name) for address in self.retained_of(Kind.ANSWER)}
        return {name: answer for name, answer in sorted(answers.items()) if answer["state"] == "accepted"}

    def wanted(self):
        return [*self.network.chains, *self.accepted()]

    def stop_by_hand(self, chain):
        """What an operator does with a chain of which no agent knows."""
        for name, node in self.nodes.items():
            if chain in node.followers or self.held(f"nodes/{name}/instructions/{chain}"):
                self.send(f"nodes/{name}/instructions/{chain}", b"", retain=True)
        self.send(f"chains/{chain}/plan", b"", retain=True)
