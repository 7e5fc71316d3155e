"""Whether a link or node is up, and if not, on whose word."""

from collections.abc import Callable, Iterable
from math import inf
from typing import Literal, NamedTuple

from voraswap_agent.core.estimate.stream import JUST_BOOTED_S
from voraswap_protocol.messages import Telemetry
from voraswap_protocol.network import Network
from voraswap_protocol.sources.translator import name_of

# A report dated this little before a change of state, and heard this soon after it, has been overtaken.
_LATE_S = 5.0
# A date this long ago is from a clock that has not been set, and says nothing of a state's age.
_UNSET_CLOCK_S = 30 * 86_400.0


class Witness(NamedTuple):
    """Who can say that a link or node is down. The fields are those of a plan's `down_reports`."""

    by: Literal["telemetry", "source", "silence", "unknown"]
    source: str = ""
    sender: str = ""

    @property
    def origin(self) -> "Witness":
        """Sources that read one sender's states from one topic are a single voice."""
        return self._replace(source=self.source.partition(" where ")[0]) if self.by == "source" else self

    def is_in(self, network: Network, owner: str, name: str) -> bool:
        """Whether the file still has a source that could take its word back."""
        sources = [source for source in network.sources if source.subject.key == owner]
        if self.by == "silence":
            return any(one.label == self.source and one.down_after_s for one in sources)
        sources = [source for source in sources if "up" in source.fields]
        if self.by == "source":
            return any(
                one.label == self.source
                and name_of(network, one, self.sender) == name
                and (one.id.constant() is None or self.sender in one.known_senders())
                for one in sources
            )
        return self.by == "telemetry" or bool(sources)


OWN = Witness("telemetry")
UNKNOWN = Witness("unknown")
"""A plan that does not say whose word it had, where that may have been a source's."""


class Health:
    def __init__(self) -> None:
        self.down_by: frozenset[Witness] = frozenset()
        self._heard: set[Witness] = set()
        """Those whose word this agent has had itself, which beats a plan's."""
        self._heard_up = self._heard_success = False
        self._last_down_for: float | None = None
        self._stated: dict[Witness, tuple[float | None, float]] = {}
        """The time of each one's last state, and when that was heard."""

    def hear(self, message: Telemetry, witness: Witness, now: float, *, retained: bool = False) -> None:
        """The last state wins. A lab may send one only when it changes, so no success overrules a source."""
        up, succeeded = message.health()
        if up is None:
            # A success is the usual message, and changes nothing after the first.
            is_news = succeeded and (self.down_by or not self._heard_success)
            if is_news and not self._is_overtaken(message.time, OWN, now):
                self._heard_success |= witness == OWN
                self._clear({OWN, UNKNOWN} if witness == OWN else {OWN})
            return
        time = message.time
        if retained:
            if self._is_outdated(time, witness):
                return
        # Only a copy of a down is passed over for its time, as a will is dated long before it is sent.
        elif (up or time == self._last_down_for) and self._is_overtaken(time, witness, now):
            return
        self._stated[witness] = (time, now)
        if not up:
            self._last_down_for = time
            self.say_down(witness)
        elif retained or witness == OWN:
            # Retained states come in any order, so each speaks only for its own topic.
            self._clear({witness, UNKNOWN})
        else:
            self._heard_up = True
            self.keep(lambda other: other.by == "silence")

    def say_down(self, witness: Witness) -> None:
        self._heard.add(witness.origin)
        self.down_by |= {witness}

    def hear_life(self, silence: Witness) -> None:
        self._clear({silence})

    def restore(self, down_by: Iterable[Witness]) -> None:
        """Take a plan's word for each witness whom this agent has not heard itself."""
        own = {one for one in self.down_by if self._has_heard(one)}
        self.down_by = frozenset(own.union(one for one in down_by if not self._has_heard(one)))

    def keep(self, wanted: Callable[[Witness], bool]) -> None:
        self.down_by = frozenset(filter(wanted, self.down_by))

    def _clear(self, witnesses: Iterable[Witness]) -> None:
        origins = {witness.origin for witness in witnesses}
        self._heard |= origins
        if self.down_by:
            self.keep(lambda other: other.origin not in origins)

    def _has_heard(self, witness: Witness) -> bool:
        return witness.origin in self._heard or (self._heard_up and witness.by != "silence")

    def _is_overtaken(self, time: float | None, witness: Witness, now: float) -> bool:
        stated_for, heard_at = self._stated.get(witness, (None, -inf))
        if time is None or stated_for is None or time < JUST_BOOTED_S:
            return False
        return 0 < stated_for - time < _LATE_S and now - heard_at < _LATE_S

    def _is_outdated(self, time: float | None, witness: Witness) -> bool:
        """Whether a retained state is older than one that was sent since, and not retained."""
        stated_for, heard_at = self._stated.get(witness, (None, -inf))
        return time is not None and stated_for is not None and heard_at - _UNSET_CLOCK_S < time < stated_for
