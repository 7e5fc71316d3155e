"""The routes and shares of a group of chains, from which another agent can take over."""

from typing import Self

from pydantic import Field, model_validator

from voraswap_protocol.messages.payloads import Message
from voraswap_protocol.messages.plans import DownReport
from voraswap_protocol.messages.requests import Request
from voraswap_protocol.values import Amount, Listed, Memories, Name, Time


class Placement(Message):
    """Where one chain is to run."""

    route: Listed[Name]
    links: Listed[Name]
    shares: Listed[Memories] | None = None
    """The memories that it may use at each node. Without the list, shares are even."""
    link_shares: Listed[Memories | None] = Field(default_factory=list)
    """The same on each link, where there is a limit."""
    reason: str = ""
    """Why it has this route, or no memories, for a person."""
    settled: bool = True
    """False until a search has considered it."""
    request: Request | None = None
    """The accepted request that it serves, unless it is the file's."""
    retained: bool = Field(default=True, exclude_if=bool)
    """False if the broker has lost that request, so that its absence is no withdrawal."""
    passed_over: Request | None = Field(default=None, exclude_if=lambda request: request is None)
    """A change that was rejected, or an outdated request, which the broker holds in its place."""

    @property
    def is_off(self) -> bool:
        """Whether it has no memories."""
        return self.shares is not None and not any(self.shares)

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if not 1 <= len(self.links) == len(self.route) - 1 == len(set(self.route)) - 1:
            raise ValueError("route: should name two or more nodes, each once, and links those between them.")
        if self.shares is not None and (len(self.shares), len(self.link_shares)) != (
            len(self.route),
            len(self.links),
        ):
            raise ValueError(
                "shares: should hold one count for each node, and link_shares one for each link."
            )
        return self


class GroupRoutes(Message):
    """A group's routes and shares, and what its leader knows of the links and nodes that no plan names."""

    time: Time
    nodes: Listed[Name] = Field(default_factory=list)
    """The group's nodes, by which it is known again after an edit of the file has renamed it."""
    chains: dict[Name, Placement] = Field(default_factory=dict)
    down: Listed[DownReport] = Field(default_factory=list)
    idle: dict[Name, dict[str, Amount]] = Field(default_factory=dict)
    """The last estimates of the links that are on no route, by the names that a plan gives them."""
