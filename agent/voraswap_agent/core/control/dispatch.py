"""Handing each event to the estimate or the chain that it concerns, and counting what became of it."""

from collections import Counter
from collections.abc import Sequence

from voraswap_agent.core.control.chains import Chains
from voraswap_agent.core.control.steering import Steering
from voraswap_agent.core.effects import Emit, Note
from voraswap_agent.core.estimate.estimates import Estimates
from voraswap_agent.core.estimate.health import OWN, Witness
from voraswap_agent.core.estimate.significance import Significance
from voraswap_agent.core.listen.events import (
    AgentHeard,
    AnswerHeard,
    BadMessage,
    Event,
    Ignored,
    InstructionHeard,
    PlanHeard,
    RequestHeard,
    RoutesHeard,
    StatusHeard,
    TelemetryHeard,
    UnknownName,
)
from voraswap_agent.core.listen.silence import Silence
from voraswap_agent.core.routing.admission import Admission
from voraswap_agent.core.routing.placements import Placements
from voraswap_agent.core.routing.rerouter import Rerouter
from voraswap_protocol.bad_messages import BadMessageLog
from voraswap_protocol.errors import InputError, nearest, quoted
from voraswap_protocol.messages import ChainTelemetry
from voraswap_protocol.topics import Kind

OUTCOMES = ("accepted", "duplicate", "retained", "unknown", "unmatched", "bad")

_LOGGED_UNKNOWN_NAMES = 20


class Dispatcher:
    def __init__(
        self,
        estimates: Estimates,
        chains: Chains,
        placements: Placements,
        admission: Admission,
        rerouter: Rerouter,
        emit: Emit,
    ) -> None:
        self.outcomes: Counter[str] = Counter()
        self.bad_messages = BadMessageLog(lambda event, **fields: emit(Note("warning", event, **fields)))
        self.unknown_names: set[UnknownName] = set()
        """Those that have been logged."""
        self.silence = Silence(estimates.file)
        self._told_unpaired: set[tuple[str, str, str]] = set()
        self._estimates = estimates
        self._chains, self._steered = chains, chains.steered
        self._placements, self._admission, self._rerouter = placements, admission, rerouter
        self._emit = emit

    def dispatch(self, topic: str, event: Event, now: float) -> Sequence[Steering]:
        """Returns the chains that may now have a step to take."""
        try:
            outcome, chains = self._handle(event, now)
        except InputError as error:
            outcome, chains = self._handle(BadMessage(topic, error, None), now)
        self.outcomes[outcome] += 1
        return chains

    def _handle(self, event: Event, now: float) -> tuple[str, Sequence[Steering]]:
        match event:
            case TelemetryHeard():
                return self._telemetry(event, now)
            case StatusHeard():
                return self._status(event)
            case InstructionHeard(name, node, instruction) if name not in self._steered:
                self._chains.others.statuses(name).hear_instruction(node, instruction)
                return "unknown", ()
            case InstructionHeard(name, node, instruction):
                self._steered[name].statuses.hear_instruction(node, instruction)
            case PlanHeard(name, plan) if name not in self._steered:
                self._chains.others.statuses(name).hear_plan(plan)
                return "unknown", ()
            case PlanHeard(name, plan):
                self._steered[name].statuses.hear_plan(plan)
                if plan:
                    self._chains.take_up(self._steered[name], plan, now)
            case RoutesHeard(group, routes, retained):
                self._placements.hear(group, routes, now, retained=retained)
                return "accepted", ()
            case RequestHeard(name, word, retained, topic):
                self._admission.hear(name, word, topic, now, retained=retained)
                if isinstance(word, InputError):
                    self.bad_messages.add(topic, word, now)
                return "bad" if isinstance(word, InputError) else "accepted", ()
            case AnswerHeard(name, answer, retained, topic):
                self._admission.hear_answer(name, answer, topic, retained=retained)
                return "accepted", ()
            case AgentHeard():
                return "accepted", ()
            case UnknownName():
                self._unknown(event)
                return "unknown", ()
            case Ignored(why):
                return why, ()
            case BadMessage():
                self._bad(event, now)
                return "bad", ()
        return "accepted", (self._steered[name],)

    def check_silence(self, now: float) -> None:
        for source, owner, name in self.silence.fallen_silent(now):
            self._estimates.of(owner)[name].health.say_down(Witness("silence", source))
            self._pass_on(owner, name, Significance.HEALTH)

    def _status(self, event: StatusHeard) -> tuple[str, Sequence[Steering]]:
        name, node, status = event
        chain, in_file, concerned = self._steered.get(name), self._estimates.file.nodes.get(node), []
        if chain:
            chain.rollout.hear(node, status)
            status, concerned = chain.statuses.latest.get(node), [chain]
        else:
            self._chains.others.statuses(name).hear_status(node, status)
        if in_file and self._estimates.abilities.hear(in_file, name, status):
            concerned += self._chains.users("node", node)
            for other in concerned:
                other.hear(Significance.HEALTH)
        return "accepted" if chain else "unknown", concerned

    def _telemetry(self, event: TelemetryHeard, now: float) -> tuple[str, Sequence[Steering]]:
        owner, name, source = event.owner, event.name, event.source
        if event.unpaired and not event.retained:
            self._unpaired(event)
        if isinstance(event.telemetry, ChainTelemetry):
            chain = self._steered[name]
            if chain.delivery.new_part(event.telemetry, source, now) is not event.telemetry:
                return "duplicate", ()
            self._chains.count(chain, event.telemetry, now)
            return "accepted", ()
        estimate, significance = self._estimates.of(owner)[name], Significance.NONE
        health, down_by = estimate.health, estimate.health.down_by
        news = event.telemetry if event.retained else estimate.new_part(event.telemetry, source, now)
        if source and source.down_after_s and not event.retained:
            self.silence.hear(source, name, now)
            health.hear_life(Witness("silence", source.label))
        if news is not None:
            witness = Witness("source", source.label, event.sender) if source else OWN
            health.hear(news, witness, now, retained=event.retained)
            if not event.retained:
                significance = estimate.add(news, now)
        if health.down_by != down_by:
            significance = Significance.HEALTH
        if not significance:
            return "accepted" if news is event.telemetry else "duplicate", ()
        return "accepted", self._pass_on(owner, name, significance)

    def _pass_on(self, owner: str, name: str, significance: Significance) -> Sequence[Steering]:
        if significance == Significance.HEALTH:
            self._rerouter.look_now()
        if owner == "node" and significance == Significance.HEALTH:
            self._chains.recount([name])
        chains = self._chains.users(owner, name)
        for chain in chains:
            chain.hear(significance)
        return chains

    def _unpaired(self, event: TelemetryHeard) -> None:
        for field, problem in event.unpaired:
            if (event.owner, event.name, field) not in self._told_unpaired:
                self._told_unpaired.add((event.owner, event.name, field))
                sender = {event.owner: event.name, **({"source": event.source.place} if event.source else {})}
                self._emit(Note("warning", "A count came without its partner", **sender, problem=problem))

    def _unknown(self, event: UnknownName) -> None:
        """A wrong name is a newcomer's likeliest slip, but agents with other files may share the broker."""
        if event not in self.unknown_names and len(self.unknown_names) < _LOGGED_UNKNOWN_NAMES:
            self.unknown_names.add(event)
            cure = nearest(event.name, self._estimates.file.named(event.owner))
            problem = f"the network file has no {event.owner} {quoted(event.name)}. {cure}"
            self._emit(Note("warning", "Ignoring telemetry under an unknown name", problem=problem))

    def _bad(self, event: BadMessage, now: float) -> None:
        self.bad_messages.add(event.topic, event.error, now)
        # Whatever the broker held on that topic is gone, even though what replaced it cannot be read.
        address = event.address
        if address and address.kind is Kind.ROUTES:
            self._placements.hear(address.name, None, now, retained=False)
        elif address and address.kind is Kind.ANSWER:
            self._admission.hear_answer(address.name, None, event.topic, retained=False)
        elif address and address.kind is Kind.PLAN and address.name in self._steered:
            self._steered[address.name].statuses.hear_plan(None)
        elif address and address.kind is Kind.INSTRUCTION and address.chain in self._steered:
            self._steered[address.chain].statuses.instructions.pop(address.name, None)
