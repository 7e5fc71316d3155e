"""Random faults on a mesh, in virtual time. The lab holds every node to its memories whenever it switches."""

import random
from collections import Counter

import networkx

from tests.rigs.unreliable import UnreliableLab
from voraswap_agent import parse_network

PATIENCE_S = 10


class Mesh:
    """Two agents serve one mesh. Faults come in bursts, and after each burst the chains must all run."""

    def __init__(self, tables, seed):
        self.tables, self.draw = tables | {"agent": {"requests": True, "refine": False}}, random.Random(seed)
        self.network = parse_network(self.tables)
        self.lab = UnreliableLab(self.network, released=list(self.network.nodes)[::2])
        self.spare_chains = dict(tables["chains"])
        self.down, self.requests, self.faults, self.waits_s = set(), {}, Counter(), []
        self.started = 0
        for _ in range(2):
            self._start_agent()
        self.lab.run(3)

    def run(self, faults):
        kinds = [self.link_fails, self.link_fails, self.node_fails, self.repair, self.repair, self.loss]
        kinds += [self.request, self.request, self.withdrawal, self.reload, self.slow_node, self.new_leader]
        while self.faults.total() < faults:
            for _ in range(self.draw.randint(1, 3)):
                (fault := self.draw.choice(kinds))()
                self.faults[fault.__name__] += 1
                # The next one strikes in the middle of what this one began.
                for _ in range(self.draw.randrange(40)):
                    if self.lab.queue:
                        self.lab.step()
                self.lab.run(self.draw.choice([0, 0, 0.1, 1.2]))
            self.recover()

    def link_fails(self):
        self._say(f"links/{self.draw.choice(self._in_use('links'))}", up=False)

    def node_fails(self):
        node = self.draw.choice(self._in_use("route"))
        self.lab.nodes[node].deaf = True
        self._say(f"nodes/{node}", up=False)

    def repair(self):
        for part in sorted(self.down)[self.draw.randrange(2) :]:
            self._say(part, up=True)

    def loss(self):
        self.lab.lose(self.draw.choice(self._in_use("links")), self.draw.choice([0, 6, 15]), settle=False)

    def request(self):
        name, ends = (
            f"app{self.draw.randrange(4)}",
            self.draw.choice(list(self.spare_chains.values()))["ends"],
        )
        self.requests[name] = {"ends": ends, "min_pairs_per_s": self.draw.choice([None, 5, 1e4])}
        self.lab.send(f"chains/{name}/request", self.requests[name], retain=True, settle=False)

    def withdrawal(self):
        if self.requests:
            del self.requests[name := self.draw.choice(sorted(self.requests))]
            self.lab.send(f"chains/{name}/request", b"", retain=True, settle=False)

    def reload(self):
        kept = {
            name: chain | {"weight": self.draw.choice([1, 3])}
            for name, chain in self.spare_chains.items()
            if self.draw.random() < 0.8
        }
        self.network = parse_network(self.tables | {"chains": kept})
        self.lab.reload(self.network)

    def slow_node(self):
        self.lab.nodes[self.draw.choice(self._in_use("route"))].slow = True

    def new_leader(self):
        leader = self.lab.leader() or self.lab.agents[0]
        self.lab.kill(leader, will=self.draw.random() < 0.5)
        self._start_agent()

    def recover(self):
        """Slow nodes catch up, and what is down stays down."""
        lab, start = self.lab, self.lab.now
        for name, node in lab.nodes.items():
            if f"nodes/{name}" not in self.down:
                node.recover()
        lab.settle()
        while (waiting := self._waiting()) and lab.now - start < PATIENCE_S:
            # Nodes and links repeat their state, as `Repeater` does.
            lab.run(0.5)
            for part in [
                *(f"nodes/{name}" for name in lab.nodes),
                *(f"links/{name}" for name in self.network.links),
            ]:
                lab.send(f"{part}/telemetry", {"up": part not in self.down})
        assert not waiting, (
            f"after {self.faults.total()} faults, {waiting} could run: {[lab.plan(one) for one in waiting]}"
        )
        self.waits_s.append(lab.now - start)

    def _waiting(self):
        """By the lab's own books: chains that have a way and do not run on one, and unanswered requests."""
        graph = networkx.Graph(
            link.between for name, link in self.network.links.items() if f"links/{name}" not in self.down
        )
        graph.remove_nodes_from([node for node in self.network.nodes if f"nodes/{node}" in self.down])
        ends, waiting = {name: route.ends for name, route in self.network.chains.items()}, []
        for name in self.requests:
            answer = self.lab.held(f"chains/{name}/answer")
            if answer and answer["state"] == "accepted":
                # A change that was rejected leaves the earlier request standing.
                ends[name] = answer["request"]["ends"]
            elif answer is None and self.lab.held(f"chains/{name}/request"):
                waiting.append(name)
        for name, (first, last) in ends.items():
            has_a_way = first in graph and last in graph and networkx.has_path(graph, first, last)
            if has_a_way and not (
                self.lab.runs(name) and networkx.is_path(graph, self.lab.plan(name)["route"])
            ):
                waiting.append(name)
        return waiting

    def _in_use(self, key):
        plans = filter(None, map(self.lab.plan, self.spare_chains))
        return sorted({part for plan in plans for part in plan[key]}) or sorted(
            self.network.links if key == "links" else self.lab.nodes
        )

    def _say(self, part, up):
        (self.down.discard if up else self.down.add)(part)
        self.lab.send(f"{part}/telemetry", {"up": up}, settle=False)

    def _start_agent(self):
        self.started += 1
        self.lab.start_agent(f"agent{self.started:03}", self.network, settle=False)
