"""What must be so in a world that has been left alone. Each check yields a sentence for each thing amiss."""

from functools import lru_cache
from math import exp, log
from typing import NamedTuple

from tests.rigs.faults.world import World
from tests.rigs.unreliable import memories_by_link
from voraswap_protocol.messages import Request
from voraswap_protocol.topics import Kind

_FIRST_LOOK_S, _LOOK_S, _LONGEST_S = 6, 3, 900
_REJECTION_KEPT_S = 65
_FORECAST_ERROR = 1.05


def last_words(world):
    accepted = world.accepted()
    for name, talk in world.applications.conversations.items():
        standing = Request(**accepted[name]["request"]) if name in accepted else None
        if standing and not (talk.word_of(standing) and _may_go_on(world, standing)):
            yield f"{name} is accepted, though it was never asked for or is over: {standing!r}"
        if world.held(f"chains/{name}/request") and not world.answer(name):
            yield f"{name} has no answer"
        if not talk.binding:
            continue
        *earlier, last = talk.binding
        if last.request is None:
            if standing:
                yield f"{name} was withdrawn, but is accepted"
        elif not last.verdicts:
            yield f"{name}'s last request was never answered"
        elif due := _due(world, talk.binding):
            if standing != due.request:
                yield f"{name} was promised {due.request!r}, but has {standing!r}"
        elif standing and "ended" in talk.word_of(standing).verdicts and talk.word_of(standing) in earlier:
            yield f"{name} had ended, but is accepted again"


def _may_go_on(world, request):
    return (request.until or world.now + 1) > world.now and world.network.nodes.keys() >= set(request.ends)


def _due(world, words):
    """The last request that was accepted, unless it has had a reason to end.

    A request with other ends that a leader finds on the broker may have come after a withdrawal.
    """
    found_ends = []
    for word in reversed(words):
        if word.request is None:
            return None
        if "accepted" in word.verdicts:
            is_replaced = any(ends != word.request.ends for ends in found_ends)
            return word if _may_go_on(world, word.request) and not (word.lost_an_end or is_replaced) else None
        found_ends += [word.request.ends] * word.unattended
    return None


def nothing_unwanted(world):
    wanted, stalled = world.wanted(), world.unresponsive()
    for name in world.nodes.keys() - stalled:
        for chain in world.nodes[name].parts():
            if chain not in wanted:
                yield f"{name} runs {chain}, which nobody wants"
            elif not (plan := world.plan(chain)) or plan["state"] != "active" or name not in plan["route"]:
                yield f"{name} runs {chain}, whose plan has no place for it"


def within_memories(world):
    for name in world.nodes.keys() - world.unresponsive():
        used = memories_by_link(world.nodes[name].parts().values())
        if used.total() > world.memories(name):
            yield f"{name} stays at {used.total()} of its {world.memories(name)} memories"
        for link, count in used.items():
            if link not in world.network.links:
                yield f"{name} still uses {link}, which has left the file"
            elif count > (world.network.links[link].max_memories or count):
                yield f"{link} stays at {count} memories, over its limit"


def _gets(world, name, request, margin):
    least, floor = request["min_pairs_per_s"] or 0, request["min_fidelity"] or 0
    fidelity = world.heartbeat().get("fidelity", {}).get(name, 0)
    return world.works(name) and world.delivers(name) >= least * margin and fidelity >= floor * margin**0.02


def honest_answers(world):
    for name, answer in world.accepted().items():
        if answer["kept"] and not _gets(world, name, answer["request"], 1 / _FORECAST_ERROR):
            yield f"{name} is said to be kept, but is not: it delivers {world.delivers(name):.3g} pairs/s"
        if not answer["kept"] and not answer["reason"]:
            yield f"{name} is not kept, and does not say why"
        if (
            not answer["kept"]
            and world.delivers(name)
            and _gets(world, name, answer["request"], _FORECAST_ERROR)
        ):
            yield f"{name} gets its promise, but is told: {answer['reason']}"
    for name in world.wanted():
        # A node may simply subscribe and obey, so it is no trouble that one has never said anything.
        mute = any(not world.nodes[node].followers for node in (world.plan(name) or {}).get("route", ()))
        says_why = world.troubles(name) or not world.accepted().get(name, {"kept": True})["kept"]
        if not world.works(name) and not says_why and not (mute and name in world.network.chains):
            yield f"{name} does not run, and shows no trouble"


def nothing_stale(world):
    wanted, groups = set(world.wanted()), set(world.network.groups.values())
    for address in world.retained_of(Kind.ROUTES):
        routes = world.held(f"groups/{address.name}/routes")
        if address.name not in groups:
            yield f"the routes of {address.name} stay, though there is no such group"
        if unwanted := routes["chains"].keys() - wanted:
            yield f"the routes of {address.name} still have {sorted(unwanted)}"
        if up := [
            one["name"] for one in routes["down"] if f"{one['owner']}s/{one['name']}" not in world.down
        ]:
            yield f"the routes of {address.name} have {up} as down"
    for address in world.retained_of(Kind.REQUEST, Kind.ANSWER):
        answer = world.answer(address.name) or {"state": "missing"}
        is_recent = answer["state"] == "rejected" and world.now - answer["time"] < _REJECTION_KEPT_S
        if address.name not in wanted and not is_recent:
            yield f"the {address.kind.name.lower()} of {address.name} stays, though it is {answer['state']}"
    # A stop stays retained until its node confirms it.
    for address in () if world.unresponsive() else world.retained_of(Kind.PLAN, Kind.INSTRUCTION):
        if (chain := address.chain if address.kind is Kind.INSTRUCTION else address.name) not in wanted:
            yield f"a {address.kind.name.lower()} of {chain} stays, though nobody wants that chain"


class Outcome(NamedTuple):
    values: dict[str, float]
    """Of the chains that work: their pairs or key per second."""
    served: frozenset[str]
    """The requests whose minimum and floor are met."""
    routes: dict[str, str]


def _outcome(world, requests):
    beat, values = world.heartbeat(), {}
    for name in filter(world.works, world.wanted()):
        objective = requests[name].objective if name in requests else world.network.chains[name].objective
        key = beat["key_bits_per_s"].get(name) if objective == "key" else None
        values[name] = key or beat["pairs_per_s"].get(name) or 1e-9
    served = (name for name, request in requests.items() if _gets(world, name, request.model_dump(), 1))
    routes = {name: f"{'-'.join((plan := world.plan(name))['route'])} {plan['memories']}" for name in values}
    return Outcome(values, frozenset(served), routes)


@lru_cache(maxsize=64)
def _fresh_start(file, down, losses_db, working_memories, requests):
    """What a new agent on a new broker comes to, and whether it accepts all the requests as they are.

    One that it rejects is asked for again with no minimum or floor. If that fails too, there is no outcome.
    """
    world, accepts_all = World(file), True
    world.losses_db, world.working_memories = dict(losses_db), dict(working_memories)
    for part in down:
        world.say(part, up=False)
    world.add_agent()
    world.run(4)
    for name, fields in requests:
        request = Request.decode(fields)
        if world.ask(name, **request.model_dump())["state"] != "accepted":
            accepts_all = False
            if world.ask(name, request.ends)["state"] != "accepted":
                return None, False
    world.run(12)
    return _outcome(world, {name: Request.decode(fields) for name, fields in requests}), accepts_all


def as_good_as_a_fresh_start(world):
    """More chains that run, or more promises that are kept, make up for a lower mean."""
    if any(f"nodes/{name}" not in world.down for name in world.unresponsive()) or 0 in world.yields.values():
        return
    requests = {name: Request(**one["request"] | {"until": None}) for name, one in world.accepted().items()}
    fresh, is_comparable = _fresh_start(
        world.file,
        tuple(sorted(world.down)),
        tuple(sorted(world.losses_db.items())),
        tuple(sorted(world.working_memories.items())),
        tuple((name, request.encode()) for name, request in requests.items()),
    )
    if fresh is None:
        return
    ours = _outcome(world, requests)
    both = f"it has {ours.routes}, and a fresh start {fresh.routes}"
    if len(ours.values) < len(fresh.values):
        yield f"fewer chains run than could: {both}"
    elif is_comparable and ours.values.keys() == fresh.values.keys():
        if len(ours.served) < len(fresh.served):
            yield f"fewer promises are kept than could be: {both}"
        elif ours.values and ours.served == fresh.served:
            weights = {
                name: (requests.get(name) or world.network.chains[name]).weight for name in ours.values
            }
            logs = (weight * log(fresh.values[name] / ours.values[name]) for name, weight in weights.items())
            if (gain := exp(sum(logs) / sum(weights.values())) - 1) > world.network.agent.min_gain:
                yield f"a fresh start gains {gain:.1%}: {both}"


PATIENCE_S = {
    last_words: 20,
    nothing_unwanted: 20,
    within_memories: 20,
    # A measured rate takes time to become significant.
    honest_answers: 70,
    nothing_stale: 80,
    # A part that has flapped may be shunned for five minutes.
    as_good_as_a_fresh_start: 330,
}
"""For how long on end each check may fail."""


def await_quiet(world):
    """Run until every check passes twice in a row."""
    start, failing_since, passes = world.now, {}, 0
    world.run(_FIRST_LOOK_S)
    while passes < 2:
        world.run(_LOOK_S)
        for chain in sorted(world.forgotten.difference(world.wanted())):
            world.stop_by_hand(chain)
        amiss = {check: found for check in PATIENCE_S if (found := sorted(check(world)))}
        failing_since = {check: failing_since.get(check, world.now) for check in amiss}
        for check, found in amiss.items():
            in_time = world.now - failing_since[check] < PATIENCE_S[check] and world.now - start < _LONGEST_S
            assert in_time, f"{check.__name__}: {'; '.join(found)}"
        passes = 0 if amiss else passes + 1
    if not world.unresponsive():
        world.forgotten.clear()
