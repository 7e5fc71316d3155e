"""A Hypothesis state machine that does to a small mesh whatever applications, operators and bad luck can.

Every switch of a node is held against its memories, and `quiet` has what must be so once all is left alone.
A failing example is printed as calls, which can be pasted into a test as they are.
"""

import contextlib
import sys

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from tests.rigs.faults.quiet import await_quiet
from tests.rigs.faults.world import CHAINS, FIBRES_KM, NODES, File, World
from tests.rigs.meshes import HANDOVERS
from voraswap_protocol.errors import InputError
from voraswap_protocol.messages import Request

MESHES = {
    "ladder": ["a-t", "t-b", "a-u", "u-b", "a-v", "v-b"],
    "crossed": ["a-t", "t-b", "a-u", "u-b", "a-v", "v-b", "t-u", "u-v"],
    "sparse": ["a-t", "t-b", "u-b", "t-u", "u-v"],
}
WISHES = {
    "anything": {},
    "a little": {"min_pairs_per_s": 40},
    "much": {"min_pairs_per_s": 600, "weight": 2},
    "too much": {"min_pairs_per_s": 1e5},
    "a floor": {"min_fidelity": 0.965},
    "key": {"objective": "key"},
}
NAMES = ("app", "other", "third")

_names, _wishes = st.sampled_from(NAMES), st.sampled_from(list(WISHES))
_links, _nodes = st.sampled_from(list(FIBRES_KM)), st.sampled_from(NODES)
_lifetimes_s = st.sampled_from([None, None, 3, 15])
_edits = st.one_of(
    st.tuples(st.just("links"), _links),
    st.just(("links", "A-v")),
    st.tuples(st.just("memories"), st.sampled_from([2, 4, 8, 12])),
    st.tuples(st.just("limits"), st.tuples(_links, st.sampled_from([1, 2, None]))),
    st.tuples(st.just("chains"), st.sampled_from(list(CHAINS))),
)
_pauses = st.sampled_from([1.2, 0, 1, 3, 8, 20, 0.1, 0.4, 4.0, 12.0])
"""What passes before the next rule strikes: a float is seconds, and an int so many messages and jobs."""


class Faults(RuleBasedStateMachine):
    world = None

    @initialize(
        mesh=st.sampled_from(list(MESHES)),
        sharing=st.sampled_from(["best", "even"]),
        chains=st.lists(st.sampled_from(list(CHAINS)), unique=True, max_size=3),
        agents=st.sampled_from([1, 2]),
        released=st.sampled_from(["", "btv"]),
        job_s=st.sampled_from([0, 0.3]),
    )
    def start(self, mesh, sharing, chains, agents, released, job_s):
        """`released` names the nodes whose statuses are those of the first release."""
        file = File(sharing, frozenset(MESHES[mesh]), frozenset(chains))
        self.world = world = World(file, released=list(released))
        world.job_s, world.yields = job_s, dict.fromkeys(NAMES, 1)
        for _ in range(agents):
            world.add_agent()
        world.run(2)
        self.saved, self.requests = world.save_broker(), 0

    def _pause(self, then):
        if isinstance(then, float):
            self.world.settle()
            self.world.run(then)
        for _ in range(then if isinstance(then, int) else 0):
            if self.world.queue:
                self.world.step()

    @rule(
        name=_names,
        ends=st.sampled_from(["ab", "ub", "tv", "at", "Ab"]),
        wish=_wishes,
        lasts_s=_lifetimes_s,
        then=_pauses,
    )
    def request(self, name, ends, wish, lasts_s, then):
        self.requests += 1
        fields = {"weight": 1, "until": lasts_s and round(self.world.now + lasts_s), **WISHES[wish]}
        # So that an answer shows which of two like requests it is for.
        fields["weight"] += self.requests / 1e6
        self.world.applications.say(name, Request(ends=list(ends), **fields))
        self._pause(then)

    def _asked(self, which):
        """One of the names that have a request, as a rule for any other would do nothing."""
        names = [name for name in NAMES if self.world.applications.last_request(name)]
        return names[which % len(names)] if names else NAMES[0]

    @rule(which=st.integers(0, 2), wish=_wishes, lasts_s=_lifetimes_s, then=_pauses)
    def change_request(self, which, wish, lasts_s, then):
        last = self.world.applications.last_request(name := self._asked(which))
        self.request(name, last.ends if last else "ab", wish, lasts_s, then)

    @rule(which=st.integers(0, 2), then=_pauses)
    def send_again(self, which, then):
        if last := self.world.applications.last_request(name := self._asked(which)):
            self.world.applications.say(name, last)
        self._pause(then)

    @rule(which=st.integers(0, 2), retain=st.booleans(), then=_pauses)
    def withdraw(self, which, retain, then):
        self.world.applications.say(self._asked(which), None, retain=retain)
        self._pause(then)

    @rule(which=st.integers(0, 2))
    def starve_or_feed(self, which):
        """The chain delivers nothing, though all its parts look well; or it delivers again."""
        self.world.yields[self._asked(which)] ^= 1

    @rule(link=_links, then=_pauses)
    def link_fails_or_returns(self, link, then):
        self.world.say(f"links/{link}", up=f"links/{link}" in self.world.down)
        self._pause(then)

    @rule(node=_nodes, cut_off=st.booleans(), then=_pauses)
    def node_fails(self, node, cut_off, then):
        self.world.nodes[node].deaf |= cut_off
        self.world.say(f"nodes/{node}", up=False)
        self._pause(then)

    @rule(node=_nodes, how=st.sampled_from(["hung", "slow"]), then=_pauses)
    def node_stalls(self, node, how, then):
        setattr(self.world.nodes[node], how, True)
        self._pause(then)

    def _ailing(self):
        return [
            node for node in NODES if node in self.world.unresponsive() or f"nodes/{node}" in self.world.down
        ]

    @precondition(_ailing)
    @rule(which=st.integers(0, 2), then=_pauses)
    def node_recovers(self, which, then):
        if ailing := self._ailing():
            node = self.world.nodes[name := ailing[which % len(ailing)]]
            was_cut_off = node.deaf
            node.recover()
            if was_cut_off:
                node.connect()
            self.world.say(f"nodes/{name}", up=True)
        self._pause(then)

    @rule(link=_links, loss_db=st.sampled_from([15, 6, 0]), then=_pauses)
    def link_loses_light(self, link, loss_db, then):
        self.world.losses_db[link] = loss_db
        self._pause(then)

    @rule(node=_nodes, memories=st.sampled_from([2, 1, 4, 99]), then=_pauses)
    def node_has_at_most(self, node, memories, then):
        self.world.working_memories[node] = memories
        self.world.report_memories(node)
        self._pause(then)

    @rule(edit=_edits, how=st.sampled_from(HANDOVERS), then=_pauses)
    def edit_file(self, edit, how, then):
        world = self.world
        # A file that is refused, as when a chain's ends are no longer joined, changes nothing.
        with contextlib.suppress(InputError):
            world.change_file(world.file.edited(*edit))
        if how == "restart":
            for agent in list(world.agents):
                world.kill(agent)
        elif how == "takeover" and (leader := world.leader()):
            world.kill(leader)
        if world.agents:
            world.reload(world.network)
        else:
            world.add_agent()
        self._pause(then)

    @rule(leader=st.booleans(), will=st.booleans(), replaced=st.booleans(), then=_pauses)
    def agent_dies(self, leader, will, replaced, then):
        world = self.world
        if world.agents:
            world.kill((leader and world.leader()) or world.agents[-1], will=will)
        if replaced:
            world.add_agent()
        self._pause(then)

    @precondition(lambda self: len(self.world.agents) < 2)
    @rule(then=_pauses)
    def agent_starts(self, then):
        self.world.add_agent()
        self._pause(then)

    @rule()
    def broker_saves(self):
        self.saved = self.world.save_broker()

    @rule(with_its_save=st.booleans(), then=_pauses)
    def broker_restarts(self, with_its_save, then):
        self.world.restart_broker(self.saved if with_its_save else {})
        self._pause(then)

    @rule(nodes_recover=st.booleans())
    def all_is_left_alone(self, nodes_recover):
        while nodes_recover and self._ailing():
            self.node_recovers(0, 0)
        if not self.world.agents:
            self.world.add_agent()
        await_quiet(self.world)

    def teardown(self):
        """Every example ends in quiet: as things are, then with all mended, and then with no request."""
        if self.world is None or sys.exception():
            return
        world = self.world
        self.all_is_left_alone(nodes_recover=False)
        if self._ailing() or world.down or 0 in world.yields.values():
            world.yields = dict.fromkeys(NAMES, 1)
            for part in sorted(part for part in world.down if part.startswith("links/")):
                world.say(part, up=True)
            self.all_is_left_alone(nodes_recover=True)
        if names := list(world.applications.conversations):
            for name in names:
                world.applications.say(name, None)
            self.all_is_left_alone(nodes_recover=True)
