"""Reading the network file again on SIGHUP. A bad file leaves the old one in force."""

import asyncio
import signal
from collections.abc import Callable, Sequence
from dataclasses import replace

import structlog

from voraswap_agent.daemon.service import Service
from voraswap_protocol.errors import InputError
from voraswap_protocol.mqtt.client import SubscriptionRefusedError
from voraswap_protocol.network import Network
from voraswap_protocol.sources.source import check_apart
from voraswap_protocol.topics import Topics

# The other [agent] keys say who and where the agent is, which it cannot change while it runs.
_RELOADED = {
    "sharing",
    "requests",
    "max_requests",
    "refine",
    "calibrate",
    "plan_budget_s",
    "min_gain",
    "min_interval_s",
    "stale_after_s",
    "rollout_timeout_s",
}

log = structlog.get_logger()


async def reload_on_hangup(service: Service, read: Callable[[], Network], chains: Sequence[str]) -> None:
    """Run until cancelled. `chains` are those that --chain named, or none for all."""
    loop, asked = asyncio.get_running_loop(), asyncio.Event()
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, lambda *_: loop.call_soon_threadsafe(asked.set))
    while True:
        await asked.wait()
        asked.clear()
        try:
            network = _keeping_identity(await asyncio.to_thread(read), service.controller.network)
            served = [name for name in network.chains if not chains or name in chains]
            await service.reload(network, served)
        except (InputError, SubscriptionRefusedError) as error:
            log.error("The network file was not reloaded; the old one stays in force", problem=str(error))
            continue
        log.info("Reloaded the network file", chains=len(served))


def _keeping_identity(new: Network, old: Network) -> Network:
    settings = old.agent.model_copy(update=new.agent.model_dump(include=_RELOADED))
    check_apart(new.sources, Topics(settings.prefix))
    if fixed := [key for key, value in new.agent if value != getattr(settings, key)]:
        log.warning("These settings change only when the agent is restarted", keys=fixed)
    return replace(new, agent=settings)
