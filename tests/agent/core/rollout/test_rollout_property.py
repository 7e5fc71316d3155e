"""An agent and its nodes under a network that does its worst, on two chains that share two nodes."""

import json
from collections import defaultdict

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from tests.rigs.networks import chain_text
from tests.rigs.virtual import Lab
from voraswap_agent.core.plan.job import PlanJob
from voraswap_protocol.messages import Instruction, NodeStatus, Plan
from voraswap_protocol.network_file import parse_network
from voraswap_protocol.node.follower import Follower
from voraswap_protocol.topics import Kind, Publish

NETWORK = parse_network(
    chain_text([30, 15, 25], memories=9, refine=False, min_interval_s=0.2)
    + '[chains.side]\nroute = ["r1", "r2"]\n'
)
ROUTES = NETWORK.chains
nodes = st.sampled_from(list(NETWORK.nodes))
links = st.sampled_from(list(NETWORK.links))
picks = st.integers(0, 50)


def share(chain, node, memories):
    return NETWORK.node_share(ROUTES[chain], node, memories)


class Rollouts(RuleBasedStateMachine):
    """Whatever passes between the agent and a node waits in `flight`, until a rule decides its fate."""

    def __init__(self):
        super().__init__()
        self.lab = lab = Lab(NETWORK, nodes=False)
        self.flight, self.past, self.jobs = [], [], []
        self.followers = {node: defaultdict(Follower) for node in NETWORK.nodes}
        self.memories = dict.fromkeys(NETWORK.nodes, 9)
        self.refusing, self.unheard, self.said = set(), set(), 0
        # What the agent has been told and has said, kept apart from its own books.
        self.told_memories, self.told = dict(self.memories), set()
        self.answers, self.offered, self.versions = defaultdict(list), set(), defaultdict(int)
        self.retained = {}
        self.agent = lab.start_agent().controller
        for topic, payload in lab.retained.items():
            self.carry_out([Publish(topic, payload, retain=True)])
        self.flow()

    def carry_out(self, effects):
        echoes = [effect for effect in effects if isinstance(effect, Publish)]
        self.jobs += [effect for effect in effects if isinstance(effect, PlanJob)]
        for message in echoes:
            address = self.lab.topics.parse(message.topic)
            self.retained[message.topic] = message.payload
            if address.kind is Kind.INSTRUCTION:
                self.check_instruction(Instruction.decode(message.payload))
                self.flight.append(message)
            elif address.kind is Kind.PLAN:
                self.check_plan(Plan.decode(message.payload))
        for message in echoes:
            self.carry_out(self.agent.receive(message.topic, message.payload, self.lab.now))

    def check_instruction(self, instruction):
        chain, node = instruction.chain, instruction.node
        for part in filter(None, (instruction.active, instruction.next)):
            assert part.memories <= share(chain, node, self.told_memories[node]), "over its memories"
        self.check_version((chain, node), instruction.active.version)
        if instruction.next:
            assert instruction.next.version > instruction.active.version
            self.offered.add((chain, instruction.next.version))

    def check_plan(self, plan):
        new = plan.version > self.versions[plan.chain]
        self.check_version(plan.chain, plan.version)
        if new and (plan.chain, plan.version) in self.offered:
            for node in plan.route:
                answers = self.answers[plan.chain, node, plan.version]
                assert answers, "activated without an answer"
                assert max(answers)[1] == "ready", "activated over a refusal"

    def check_version(self, whose, version):
        assert version >= self.versions[whose], "a version went back"
        self.versions[whose] = version

    def stamp(self):
        self.said += 1
        return self.lab.now + self.said * 1e-5

    def send(self, kind, name, **fields):
        payload = json.dumps({"time": self.stamp(), **fields}).encode()
        self.flight.append(Publish(self.lab.topics.of(kind, name), payload))

    def report_status(self, node, chain):
        status = self.followers[node][chain].status(self.stamp())
        self.flight.append(Publish(self.lab.topics.of(Kind.NODE_STATUS, node, chain), status.encode()))

    def obey(self, instruction):
        node, chain = instruction.node, instruction.chain
        follower = self.followers[node][chain]
        before, follower.running = follower.running, follower.wanted(instruction)
        assert before is None or follower.running.version >= before.version, "a node went back"
        offer = follower.offer(instruction)
        too_large = offer and offer.memories > share(chain, node, self.memories[node])
        follower.answer(offer, "no" if too_large or node in self.refusing else None)
        self.report_status(node, chain)

    def arrive(self, message):
        self.past.append(message)
        address = self.lab.topics.parse(message.topic)
        if address.kind is Kind.INSTRUCTION:
            self.obey(Instruction.decode(message.payload))
            return
        if address.kind is Kind.NODE_STATUS:
            status = NodeStatus.decode(message.payload)
            version = status.refused.version if status.refused else status.ready
            answer = "refused" if status.refused else "ready"
            self.answers[address.chain, address.name, version].append((status.time, answer))
        elif address.kind is Kind.NODE_TELEMETRY and message.payload not in self.told:
            self.told.add(message.payload)
            self.told_memories[address.name] = json.loads(message.payload)["memories"]
        self.carry_out(self.agent.receive(message.topic, message.payload, self.lab.now))

    def finish(self, result=None):
        job = self.jobs.pop(0)
        self.carry_out(self.agent.planned(job, result or job.run(), self.lab.now))

    def tick(self, seconds):
        self.lab.now += seconds
        self.carry_out(self.agent.tick(self.lab.now))

    def flow(self):
        while self.flight or self.jobs:
            self.arrive(self.flight.pop(0)) if self.flight else self.finish()

    @initialize(refusing=st.sets(nodes, max_size=2))
    def an_offer_is_on_its_way(self, refusing):
        self.refusing = set(refusing)
        self.tick(1)
        self.a_link_changes("r1-r2", 12, prompt=True)
        assert self.offered

    @rule(link=links, loss_db=st.sampled_from([0, 6, 12]), prompt=st.booleans())
    def a_link_changes(self, link, loss_db, prompt):
        successes = round(100_000 * NETWORK.links[link].success * 10 ** (-loss_db / 10))
        for _ in range(3):
            self.tick(0.3)
            self.send(Kind.LINK_TELEMETRY, link, attempts=100_000, successes=successes)
            self.arrive(self.flight.pop())
            while prompt and self.jobs:
                self.finish()

    @rule(link=links, up=st.booleans())
    def a_link_goes_down_or_up(self, link, up):
        self.send(Kind.LINK_TELEMETRY, link, up=up)

    @rule(node=nodes, memories=st.sampled_from([9, 9, 6, 4, 3, 1]), prompt=st.booleans())
    def a_node_loses_or_regains_memories(self, node, memories, prompt):
        self.memories[node] = memories
        self.send(Kind.NODE_TELEMETRY, node, memories=memories)
        if prompt:
            self.arrive(self.flight.pop())

    @rule(node=nodes)
    def a_node_changes_its_mind(self, node):
        self.refusing ^= {node}

    @rule(node=nodes)
    def a_node_restarts(self, node):
        self.followers[node].clear()
        self.unheard.add(node)
        for chain in ROUTES:
            topic = self.lab.topics.of(Kind.INSTRUCTION, node, chain)
            if topic in self.retained:
                self.flight.append(Publish(topic, self.retained[topic]))

    @precondition(lambda self: self.flight)
    @rule(pick=picks, fate=st.sampled_from(["arrives", "is lost"]))
    def one_message(self, pick, fate):
        message = self.flight.pop(pick % len(self.flight))
        if fate == "arrives":
            self.arrive(message)

    @rule()
    def everything_in_flight_is_lost(self):
        self.flight.clear()

    @rule(slow=st.none() | nodes)
    def messages_flow_but_for_one_nodes(self, slow):
        while quick := [message for message in self.flight if f"/nodes/{slow}/" not in message.topic]:
            self.flight.remove(quick[0])
            self.arrive(quick[0])

    @rule(node=nodes, late=st.booleans())
    def a_node_answers_twice_and_changes_its_mind_between(self, node, late):
        instruction = Instruction.decode(self.retained[self.lab.topics.of(Kind.INSTRUCTION, node, "main")])
        self.obey(instruction)
        self.refusing ^= {node}
        self.obey(instruction)
        if late:
            self.arrive(self.flight.pop())

    @rule(pick=picks)
    def a_message_is_repeated(self, pick):
        self.arrive(self.past[-1 - pick % len(self.past)])

    @precondition(lambda self: self.jobs)
    @rule(throws=st.sampled_from([False, False, False, True]))
    def a_job_ends(self, throws):
        self.finish(RuntimeError("planted") if throws else None)

    @rule(seconds=st.sampled_from([1, 1, 2, 12]))
    def time_passes(self, seconds):
        for _ in range(seconds):
            self.tick(1)

    @invariant()
    def the_agent_leads_and_understands_every_message(self):
        assert self.agent.leadership.leading == set(ROUTES)
        assert not self.agent.outcomes["bad"]

    def teardown(self):
        """Once messages flow again, all nodes reach one version, which fits."""
        self.refusing.clear()
        self.flow()
        for node in sorted(self.unheard):
            # The agent cannot know of a restart of which every message was lost. Reconnecting tells it.
            for chain in (name for name, route in ROUTES.items() if node in route.nodes):
                self.report_status(node, chain)
        for link in NETWORK.links:
            self.send(Kind.LINK_TELEMETRY, link, up=True)
        for node in NETWORK.nodes:
            self.memories[node] = max(self.memories[node], 3)
            self.send(Kind.NODE_TELEMETRY, node, memories=self.memories[node])
        for _ in range(25):
            self.flow()
            self.tick(1)
        self.flow()
        for chain, route in ROUTES.items():
            parts = [self.followers[node][chain].running for node in route.nodes]
            assert {part and part.version for part in parts} == {self.versions[chain]}
            assert not any(part.stopped for part in parts)
            assert self.agent.chains[chain].rollout.offer is None
            assert {trouble.kind for trouble in self.agent.troubles.get(chain, ())} <= {
                "stale",
                "weak_link",
                "slowed",
                "not_entangled",
            }
        for node, followers in self.followers.items():
            assert sum(follower.running.memories for follower in followers.values()) <= self.memories[node]


TestRollouts = Rollouts.TestCase
TestRollouts.settings = settings(max_examples=100, stateful_step_count=50)
