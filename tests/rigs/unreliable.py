"""A virtual lab whose nodes hear and answer late or never, with books of its own on their memories."""

from collections import Counter, defaultdict, deque

from tests.rigs.virtual import Lab, VirtualNode
from voraswap_protocol.messages import NodeStatus
from voraswap_protocol.topics import Kind, Publish


class LaggingNode(VirtualNode):
    """Its instructions come in order, as MQTT has it, but wait in `inbox` while it is slow."""

    def __init__(self, lab, name, *, released):
        super().__init__(lab, name)
        self.inbox = deque()
        self.slow = self.deaf = False
        self._released = released

    def hear(self, topic, payload, retained=False):
        if f"/nodes/{self.name}/instructions/" in topic and not self.deaf:
            self.inbox.append((topic, payload))
            while self.inbox and not self.slow:
                self.obey_one()

    def obey_one(self):
        super().hear(*self.inbox.popleft())
        self.lab.check_memories(self.name)

    def recover(self):
        self.slow = self.deaf = False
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


class UnreliableLab(Lab):
    """Every switch of every node is held against the hardware, summed over all chains."""

    def __init__(self, network, *, released=()):
        super().__init__(network)
        self.nodes = {name: LaggingNode(self, name, released=name in released) for name in network.nodes}
        self.peaks = defaultdict(int)

    def check_memories(self, node):
        on_links = Counter()
        for follower in self.nodes[node].followers.values():
            for side in (follower.running.left, follower.running.right) if follower.running else ():
                if side:
                    on_links[side.link] += side.memories
        used, has = on_links.total(), self.network.nodes[node].memories
        self.peaks[node] = max(self.peaks[node], used)
        assert used <= has, f"{node} runs {used} of its {has} memories"
        for link, count in on_links.items():
            assert count <= (self.network.links[link].max_memories or count), f"{link} runs {count} memories"

    def runs(self, chain):
        """Whether every node of the chain's retained plan runs that plan."""
        plan = self.plan(chain)
        if not plan or plan["state"] != "active":
            return False
        followers = [self.nodes[node].followers.get(chain) for node in plan["route"]]
        return all(one and one.running and one.running.version == plan["version"] for one in followers)
