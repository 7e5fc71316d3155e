"""Answering requests: at once where they are void, and otherwise by a job each, in turn."""

from collections.abc import Mapping
from itertools import islice

from voraswap_agent.core.control.groups.layout import Layout
from voraswap_agent.core.control.groups.router import Router
from voraswap_agent.core.routing.job import Routed, RoutingJob, Urgency
from voraswap_agent.core.routing.requests import Requests, Wish
from voraswap_agent.core.routing.verdicts import verdict, why_it_is_void
from voraswap_protocol.messages import Answer, Request, Trouble

# So that a flood is worked off in steps too short to delay anything.
_AT_ONCE = 50
# A broker may drop retained messages past so many, and then a request that is missing proves nothing.
_BROKER_QUEUE = 900
_BREAKS_A_PROMISE = ("halted", "held_up", "below_rate", "below_fidelity")


class Desk:
    def __init__(self, requests: Requests, layout: Layout, router: Router) -> None:
        self.requests = requests
        self._layout = layout
        self._router = router
        self._waiting: dict[str, Request] = {}
        self._repeated: set[str] = set()
        """Accepted requests that were sent again. Their senders cannot trust a retained answer."""

    def hear(self, name: str, wish: Wish | None, topic: str, now: float, *, retained: bool) -> None:
        if wish is not None and not retained:
            self.requests.ask_again(name)
            if name in self._layout.placements and not self.requests.is_own_echo(name, wish):
                self._repeated.add(name)
        if not self.requests.hear_wish(name, wish, topic) and self.is_ours(name):
            reason = "the agent holds too many requests. Try again in a minute."
            request = wish if isinstance(wish, Request) else None
            self.requests.turn_away(topic, Answer(state="rejected", reason=reason, request=request, time=now))

    def took_over(self, group: str, *, broker_kept_all: bool) -> None:
        """Look at everything again. An accepted request that the broker no longer holds was withdrawn."""
        layout, requests = self._layout, self.requests
        accepted = {
            name: request for name, request in layout.accepted().items() if layout.group_of(name) == group
        }
        if not broker_kept_all or len(requests.wishes) >= _BROKER_QUEUE:
            requests.publish_again(accepted)
        requests.unanswered |= dict.fromkeys([*accepted, *requests.answers, *requests.wishes])

    def advance(self, now: float) -> None:
        requests, router = self.requests, self._router
        for name in list(islice(requests.unanswered, _AT_ONCE)):
            del requests.unanswered[name]
            if self.is_ours(name):
                self._consider(name, now)
            self._repeated.discard(name)
        while self._waiting and router.is_free_for(Urgency.REQUEST, now):
            name, request = next(iter(self._waiting.items()))
            if requests.wishes.get(name) == request and self.is_ours(name):
                router.decide_on(name, request, now)
            else:
                del self._waiting[name]

    def decided(self, job: RoutingJob, routed: Routed, now: float) -> None:
        name, request = job.question.focus[0], job.request
        if request is None or self._waiting.get(name) != request or self.requests.wishes.get(name) != request:
            return
        del self._waiting[name]
        answer = verdict(name, request, routed)
        if answer.state == "accepted":
            self._router.carry_out(job, routed.found, now)
            self.requests.answer(name, answer, now)
        else:
            self._close(name, answer, now)

    def review(self, troubles: Mapping[str, list[Trouble]], now: float) -> None:
        """End the requests whose time is up, and say which do not get what they were promised."""
        for name, request in self._layout.accepted().items():
            answer = self.requests.answers.get(name)
            if not self.is_ours(name) or name in self._waiting or name in self.requests.unanswered:
                continue
            broken = [one.detail for one in troubles.get(name, ()) if one.kind in _BREAKS_A_PROMISE]
            if request.until is not None and request.until <= now:
                self._close(name, Answer(state="ended", reason="its time is up.", request=request), now)
            elif answer is None or answer.kept == bool(broken):
                reason = (
                    f"the promise is not kept: {broken[0]}" if broken else "it gets what it was promised."
                )
                self.requests.answer(
                    name, Answer(state="accepted", reason=reason, request=request, kept=not broken), now
                )
        self.requests.clear_old(self.is_ours, now)

    def _consider(self, name: str, now: float) -> None:
        requests, file = self.requests, self._layout.file
        wish, held, accepted = requests.wishes.get(name), requests.answers.get(name), self._layout.accepted()
        if wish is None:
            self._waiting.pop(name, None)
            if name in accepted or (held and held.state == "accepted"):
                self._close(
                    name, Answer(state="ended", reason="it was withdrawn.", request=accepted.get(name)), now
                )
            elif held and held.state == "rejected":
                requests.clear(name)
        elif not isinstance(wish, Request):
            if not requests.is_closed(name):
                self._close(name, Answer(state="rejected", reason=f"the request cannot be read: {wish}"), now)
        elif accepted.get(name) == wish:
            self._waiting.pop(name, None)
            if name in self._repeated and held and held.state == "accepted":
                requests.answer(name, held, now)
        elif not requests.is_closed(name):
            why = why_it_is_void(file, name, wish, now)
            if not why and name in accepted and accepted[name].ends != wish.ends:
                why = "ends: a chain's ends never change. Withdraw it first, or use another name."
            if not why and len({*accepted, *self._waiting, name}) > file.agent.max_requests:
                why = f"max_requests is {file.agent.max_requests}, and so many are accepted or waiting."
            if why:
                self._close(name, Answer(state="rejected", reason=why, request=wish), now)
            else:
                self._waiting[name] = wish

    def _close(self, name: str, answer: Answer, now: float) -> None:
        self._waiting.pop(name, None)
        if standing := self._layout.accepted().get(name):
            if answer.state == "rejected":
                reason = f"{answer.reason} The earlier request of this name stands."
                self.requests.refuse_change(
                    name, answer.model_copy(update={"reason": reason, "time": now}), standing
                )
                return
            route = self._layout.network.chains[name]
            self._layout.change({}, now, {name: "its request has ended"})
            self._router.freed(route)
        self.requests.answer(name, answer, now)

    def is_ours(self, name: str) -> bool:
        """A request that belongs to no group is answered by the leader of the first."""
        groups, wish, answer = (
            self._layout.file.groups,
            self.requests.wishes.get(name),
            self.requests.answers.get(name),
        )
        request = wish if isinstance(wish, Request) else answer and answer.request
        placement = self._layout.placements.get(name)
        node = placement.route[0] if placement else request.ends[0] if request else ""
        return (groups.get(node) or next(iter(groups.values()), None)) in self._router.leading
