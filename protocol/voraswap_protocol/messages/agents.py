"""What an agent says of itself and of its chains."""

from pydantic import Field, FiniteFloat

from voraswap_protocol.messages.payloads import Message
from voraswap_protocol.values import Amount, Listed, Name, Time


class Trouble(Message):
    """Something about a chain that a person should look at."""

    kind: str
    """halted, held_up, dead_link, dead_swaps, weak_link, weak_swaps, noisy_link, noisy_node, key_collapsed,
    slowed, stalled, out_of_step, stale, off_forecast, off_fidelity, below_fidelity, below_rate, unexplained,
    suspect, planner_failed, inverted_tests or not_entangled. Later releases may add more."""
    name: str
    """The node, link or chain concerned."""
    detail: str
    """A sentence for a person."""


class AgentStatus(Message):
    """An agent's heartbeat, every second, and its will."""

    online: bool
    time: Time | None = None
    """When the agent said so, in Unix seconds."""
    chains: Listed[Name] = Field(default_factory=list)
    """The chains that it serves."""
    leading: Listed[Name] = Field(default_factory=list)
    """Those that it leads."""
    groups: Listed[Name] = Field(default_factory=list)
    """The groups that it serves, where it chooses routes or shares."""
    leading_groups: Listed[Name] = Field(default_factory=list)
    """Those that it leads."""
    lagging: bool = False
    """True if its recent heartbeats were delayed. Another agent is then preferred as leader."""
    troubles: dict[Name, Listed[Trouble]] = Field(default_factory=dict)
    """The troubles of the chains that it leads."""
    pairs_per_s: dict[Name, Amount] = Field(default_factory=dict)
    """Their active plans' forecasts on the latest estimates."""
    fidelity: dict[Name, Amount] = Field(default_factory=dict)
    """The same for the mean fidelity of the pairs."""
    key_bits_per_s: dict[Name, Amount] = Field(default_factory=dict)
    """The same for secret key."""
    delivered_pairs_per_s: dict[Name, Amount] = Field(default_factory=dict)
    """What they have delivered in the last few seconds, where that is reported."""
    extra_loss_db: dict[Name, Listed[FiniteFloat | None]] = Field(default_factory=dict)
    """How far each link's success is under the file's, in dB, along the route. Null until it is measured."""
