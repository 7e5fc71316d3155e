"""Stopping a chain that has outlived its agents."""

import shlex
import time

from voraswap_agent.core.rollout.statuses import NodeStatuses
from voraswap_agent.daemon.admin.retention import Retention
from voraswap_agent.daemon.admin.survey import surveyed
from voraswap_protocol.errors import BrokerError, InputError, nearest, printable, quoted
from voraswap_protocol.messages import Answer, Instruction, Part
from voraswap_protocol.mqtt.broker import Broker
from voraswap_protocol.topics import Kind, Publish, Topics
from voraswap_protocol.values import normal_name

_READ_BACK_S = 5.0


async def stop_chain(broker: Broker, topics: Topics, name: str) -> tuple[int, list[str]]:
    """Publish a halted plan, and a stop for each node. Returns their version, and the nodes."""
    chain = normal_name(name)
    async with surveyed(broker, topics, *filter(None, [chain])) as (survey, connection):
        placement = survey.placements().get(chain)
        requested = bool(placement and placement.request)
        if agents := survey.serving(chain):
            if requested:
                raise BrokerError(
                    f"Chain {quoted(chain)} was requested, and its agent would start it again. "
                    f"End it with: voraswap request --withdraw --name {printable(shlex.quote(chain))}"
                )
            raise BrokerError(
                f"Chain {quoted(chain)} is served by agent {', '.join(map(quoted, agents))}, which would "
                "start it again. End the agent or run it without this chain, then stop the chain."
            )
        if survey.retention is Retention.REFUSED:
            raise BrokerError(f"The broker at {broker} {survey.retention.value}")
        held = survey.chains[chain]
        nodes = _nodes(held)
        if not nodes:
            known = [other for other, found in survey.chains.items() if _nodes(found)]
            cure = nearest(chain, known) if known else "It has none at all: check --broker and --prefix."
            if survey.retention is not Retention.FULL:
                cure = "This broker cannot list its chains, so give the name exactly as in the network file."
            raise InputError(f"CHAIN: {broker} has no chain {quoted(chain)} under {topics.prefix}. {cure}")
        now = time.time()
        stop = Part(version=held.new_version(now))
        # A broker that has lost the plan still gets the nodes' statuses, which are enough to stop them.
        if held.plan:
            plan = held.plan.stopped("voraswap stop").model_copy(
                update={"version": stop.version, "time": now}
            )
            connection.publish(Publish(topics.of(Kind.PLAN, chain), plan.encode(), retain=True))
        if requested:
            # Or the next agent would start it again.
            connection.publish(Publish(topics.of(Kind.REQUEST, chain), b"", retain=True))
            ended = Answer(
                state="ended", reason="voraswap stop ended it.", request=survey.requests.get(chain), time=now
            )
            connection.publish(Publish(topics.of(Kind.ANSWER, chain), ended.encode(), retain=True))
        for node in nodes:
            payload = Instruction(chain=chain, node=node, active=stop).encode()
            connection.publish(Publish(topics.of(Kind.INSTRUCTION, node, chain), payload, retain=True))

        # A publish that an ACL denies looks successful.
        def read_back() -> bool:
            return all((sent := held.instructions.get(node)) and sent.active == stop for node in nodes)

        if not await survey.until(read_back, _READ_BACK_S):
            if not await connection.flush():
                raise BrokerError(f"Lost the broker at {broker}, so the chain may still run. Try again.")
            raise BrokerError(
                f"The stops for chain {quoted(chain)} did not come back from {broker}, so it may still run. "
                "Use an agent's account: the broker's ACL must allow writing instructions."
            )
        await connection.flush()
        return stop.version, nodes


def _nodes(held: NodeStatuses) -> list[str]:
    running = (node for node, status in held.latest.items() if status.active is not None)
    return list(dict.fromkeys([*(held.plan.route if held.plan else ()), *held.instructions, *running]))
