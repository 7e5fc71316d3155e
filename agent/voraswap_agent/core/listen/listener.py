"""Reading a message: whom it is about, and what it says."""

from collections.abc import Container, Sequence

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
from voraswap_agent.core.listen.partners import paired
from voraswap_protocol.errors import InputError
from voraswap_protocol.messages import (
    AgentStatus,
    Answer,
    GroupRoutes,
    Instruction,
    NodeStatus,
    Plan,
    Request,
)
from voraswap_protocol.network import Network
from voraswap_protocol.sources.source import SUBJECTS
from voraswap_protocol.sources.translator import Translation, Translator
from voraswap_protocol.topics import Address, Kind, Topics
from voraswap_protocol.values import MAX_NAME_CHARACTERS

_SUBJECTS = {subject.kind: subject for subject in SUBJECTS}


class Listener:
    """It passes over the reports of chains not in `served`, and with `plans_only` over nodes' rollouts."""

    def __init__(self, network: Network, served: Container[str], *, plans_only: bool = False) -> None:
        self.translator = Translator(network)
        self._network = network
        self._topics = Topics(network.agent.prefix)
        self._served = served
        self._plans_only = plans_only

    def reload(self, network: Network) -> None:
        self._network = network
        self.translator.reload(network)

    def read(self, topic: str, payload: bytes, now: float, *, retained: bool = False) -> Sequence[Event]:
        """One event, or for a lab's own message one for each source that it matches."""
        address = self._topics.parse(topic)
        if address and address.kind in _SUBJECTS and payload and not retained:
            # Nearly every message is fresh telemetry, so that is asked first.
            return (self._event(topic, address, payload),)
        if (address is None and not self._network.sources) or (address and address.kind is Kind.SYNC):
            return (Ignored("unknown"),)
        if (retained or not payload) and (address is None or address.kind in _SUBJECTS):
            # An empty payload only clears a retained one.
            return (payload and self._retained_states(topic, address, payload)) or (Ignored("retained"),)
        if address and address.kind is Kind.REQUEST:
            return (RequestHeard(address.name, _word(address.name, payload), retained, topic),)
        if address is not None:
            return (self._event(topic, address, payload, retained),)
        return [
            BadMessage(topic, result, None)
            if isinstance(result, InputError)
            else self._translated(topic, result)
            for result in self.translator.translate(topic, payload, now)
        ] or (Ignored("unmatched"),)

    def news(self, topic: str, payload: bytes) -> tuple[object, ...] | None:
        """Who states what in a lab's own message. None for a message on one of our topics."""
        if not self._network.sources or self._topics.parse(topic):
            return None
        return self.translator.news(topic, payload)

    def _retained_states(self, topic: str, address: Address | None, payload: bytes) -> list[Event]:
        """Retained counts are of any age, but a retained state is its sender's last word."""
        if address is None:
            events = [self._translated(topic, state) for state in self.translator.states(topic, payload)]
        else:
            events = [self._event(topic, address, payload)]
        return [
            event._replace(retained=True)
            for event in events
            if isinstance(event, TelemetryHeard) and event.telemetry.health()[0] is not None
        ]

    def _translated(self, topic: str, translation: Translation) -> Event:
        event = self._event(topic, translation.address, translation.payload)
        if isinstance(event, TelemetryHeard):
            return event._replace(source=translation.source, sender=translation.sender)
        return event

    def _event(self, topic: str, address: Address, payload: bytes, retained: bool = False) -> Event:
        try:
            if address.kind in _SUBJECTS:
                return self._telemetry(address, payload)
            if address.kind is Kind.ANSWER:
                return AnswerHeard(address.name, Answer.decode(payload) if payload else None, retained, topic)
            if address.kind is Kind.ROUTES:
                return RoutesHeard(address.name, GroupRoutes.decode(payload) if payload else None, retained)
            return self._control(address, payload)
        except InputError as error:
            return BadMessage(topic, error, address)

    def _telemetry(self, address: Address, payload: bytes) -> Event:
        subject = _SUBJECTS[address.kind]
        requested = subject.key == "chain" and address.name in self._served
        name = address.name if requested else self._network.find(subject.key, address.name)
        if name is None and subject.key == "chain" and self._network.agent.requests:
            return Ignored("unknown")
        if name is None:
            return UnknownName(subject.key, address.name)
        if subject.key == "chain" and name not in self._served:
            return Ignored("unknown")
        telemetry, unpaired = paired(subject, subject.model.decode(payload), payload)
        return TelemetryHeard(subject.key, name, telemetry, unpaired=unpaired)

    def _control(self, address: Address, payload: bytes) -> Event:
        kind, name, chain = address.kind, address.name, address.chain or address.name
        if kind is Kind.AGENT_STATUS:
            return AgentHeard(name, AgentStatus.decode(payload) if payload else None)
        if kind is not Kind.PLAN and self._plans_only:
            return Ignored("unknown")
        if kind is Kind.NODE_STATUS:
            return StatusHeard(chain, name, NodeStatus.decode(payload) if payload else None)
        if kind is Kind.INSTRUCTION:
            return InstructionHeard(chain, name, Instruction.decode(payload) if payload else None)
        plan = Plan.decode(payload) if payload else None
        if plan and plan.chain != chain:
            raise InputError("chain: is not the chain of its topic.")
        return PlanHeard(chain, plan)


def _word(name: str, payload: bytes) -> Request | InputError | None:
    if payload and len(name) > MAX_NAME_CHARACTERS:
        return InputError(f"its name is over {MAX_NAME_CHARACTERS} characters long. Shorten it.")
    try:
        return Request.decode(payload) if payload else None
    except InputError as error:
        # Without its traceback, which holds the payload.
        return InputError(str(error))
