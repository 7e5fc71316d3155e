"""A virtual lab whose nodes hear and answer late or never, with books of its own on their memories."""

from collections import Counter, defaultdict, deque

from tests.rigs.virtual import Lab, VirtualNode
from voraswap_agent.core.control.controller import TICK_S
from voraswap_protocol.messages import NodeStatus
from voraswap_protocol.node.follower import Follower
from voraswap_protocol.topics import Kind, Publish


class LaggingNode(VirtualNode):
    """Its instructions come in order, as MQTT has it, but wait in `inbox` while it is slow or hung.

    A slow node says nothing meanwhile. A hung one answers each instruction with what it ran before.
    A deaf one never gets its instructions.
    """

    def __init__(self, lab, name, *, released):
        super().__init__(lab, name)
        self.inbox = deque()
        self.slow = self.hung = self.deaf = False
        self._released = released

    def connect(self):
        if not self.deaf:
            super().connect()

    def hear(self, topic, payload, retained=False):
        if f"/nodes/{self.name}/instructions/" in topic and not self.deaf:
            self.inbox.append((topic, payload))
            if self.hung:
                self.followers.setdefault(chain := self.lab.topics.parse(topic).chain, Follower())
                self._report(chain)
            while self.inbox and not (self.slow or self.hung):
                self.obey_one()

    def obey_one(self):
        before = self.parts()
        super().hear(*self.inbox.popleft())
        self.lab.check_memories(self.name, before)

    def parts(self):
        """What it runs, by chain. A stop is left out."""
        running = ((chain, follower.running) for chain, follower in self.followers.items())
        return {chain: part for chain, part in running if part and part.memories}

    def recover(self):
        self.slow = self.hung = self.deaf = False
        while self.inbox:
            self.obey_one()
        # Nobody can know that a node which has never answered has missed something, but MQTT reconnects it.
        if not self.followers:
            self.connect()

    def _report(self, chain):
        """A node of the first release does not say how many memories it uses."""
        status = self.followers[chain].status(self.lab.now).model_dump() | {"can": self.can}
        status = NodeStatus(**status | ({"memories": None} if self._released else {}))
        self.lab.queue.append(
            Publish(self.lab.topics.of(Kind.NODE_STATUS, self.name, chain), status.encode(), retain=True)
        )


def memories_by_link(parts):
    used = Counter()
    for part in parts:
        for side in filter(None, (part.left, part.right)):
            used[side.link] += side.memories
    return used


class UnreliableLab(Lab):
    """Every switch of every node is held against the hardware, summed over all chains.

    The hardware is that of `network`. Where that has shrunk, a node may stay over with what it already ran.
    """

    def __init__(self, network, *, released=()):
        super().__init__(network)
        self.nodes = {name: LaggingNode(self, name, released=name in released) for name in network.nodes}
        self.peaks = defaultdict(int)
        self.down = set()
        """The parts that are down, such as "links/a-t"."""
        self.losses_db = {}
        """Links that report counts every second while a chain runs on them, with so much extra loss."""
        self.yields = {}
        """Chains that report `delivered` every second: this fraction of their forecast, while they work."""
        self._ticks = 0

    def run(self, seconds):
        for _ in range(round(seconds / TICK_S)):
            super().run(TICK_S)
            self._ticks += 1
            if self._ticks % round(1 / TICK_S) == 0:
                self.report()
                self.settle()

    def report(self):
        """One second's telemetry."""
        for link, loss_db in self.losses_db.items():
            ends = (self.nodes[node].parts().values() for node in self.network.links[link].between)
            if f"links/{link}" not in self.down and all(link in memories_by_link(end) for end in ends):
                self.lose(link, loss_db, settle=False)
        self.report_deliveries()

    def report_deliveries(self):
        for chain in self.yields:
            if (plan := self.plan(chain)) and plan["state"] == "active":
                counts = {"delivered": round(self.delivers(chain)), "window_s": 1}
                self.send(f"chains/{chain}/telemetry", counts, settle=False)

    def say(self, part, *, up, settle=True):
        (self.down.discard if up else self.down.add)(part)
        self.send(f"{part}/telemetry", {"up": up}, settle=settle)

    def check_memories(self, node, before):
        ran, on_links = memories_by_link(before.values()), memories_by_link(self.nodes[node].parts().values())
        used, has = on_links.total(), self.network.nodes[node].memories if node in self.network.nodes else 0
        self.peaks[node] = max(self.peaks[node], used)
        assert used <= max(has, ran.total()), f"{node} runs {used} of its {has} memories"
        for link in (on_links - ran).keys() & self.network.links.keys():
            count = on_links[link]
            assert count <= (self.network.links[link].max_memories or count), f"{link} runs {count} memories"

    def holders(self, chain):
        """The nodes that give the chain any memories."""
        return sorted(name for name, node in self.nodes.items() if chain in node.parts())

    def leader(self):
        """The live agent whose heartbeat says that it leads anything."""
        beats = ((agent, self.held(f"agents/{agent.name}/status") or {}) for agent in self.agents)
        return next((one for one, beat in beats if beat.get("leading") or beat.get("leading_groups")), None)

    def heartbeat(self):
        """The leader's."""
        return self.held(f"agents/{leader.name}/status") if (leader := self.leader()) else {}

    def troubles(self, chain):
        """Poor pairs never explain why a chain does not run, so they must not pass for its trouble."""
        found = self.heartbeat().get("troubles", {}).get(chain, ())
        return {trouble["kind"] for trouble in found} - {"not_entangled"}

    def works(self, chain):
        """Whether the chain runs, over parts that are all up."""
        if not self.runs(chain):
            return False
        plan = self.plan(chain)
        parts = [*(f"nodes/{node}" for node in plan["route"]), *(f"links/{link}" for link in plan["links"])]
        return self.down.isdisjoint(parts)

    def delivers(self, chain):
        """Its pairs per second. The leader's forecast stands in for the physics."""
        if not self.works(chain):
            return 0
        forecast = self.heartbeat().get("pairs_per_s", {}).get(chain) or self.plan(chain)["pairs_per_s"]
        learnt = self.plan(chain).get("calibration") or {"rate_factor": 1}
        return forecast / learnt["rate_factor"] * self.yields.get(chain, 1)

    def runs(self, chain):
        """Whether every node of the chain's retained plan runs that plan."""
        plan = self.plan(chain)
        if not plan or plan["state"] != "active":
            return False
        followers = [self.nodes[node].followers.get(chain) for node in plan["route"]]
        return all(one and one.running and one.running.version == plan["version"] for one in followers)
