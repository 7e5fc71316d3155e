"""What a user meets at a running agent, as sets of lines."""

import contextlib
import json

from prometheus_client.parser import text_string_to_metric_families

from tests.released.surface import keys
from tests.rigs.brokers import Observer, embedded
from tests.rigs.browser import get, serving_agent, state_of
from tests.rigs.commands import Running

ON_A_BROKER = ("status --json", "conform six-node.toml --node r2 --wait 0.1 --json")
ON_A_NETWORK = ("status --json", "request t u --name more --json", "request --name more --withdraw --json")
ROUTES = ("", "api/state", "api/state?chain=main", "api/map", "healthz", "readyz", "metrics")


@contextlib.contextmanager
def chain_agent(release):
    """An agent with a plan, a delivery and a trouble, so that no list in its answers is empty."""
    with (
        embedded() as url,
        Observer(url) as lab,
        serving_agent(release.folder / "six-node.toml", url) as agent,
    ):
        agent.broker = url
        plan = lab.wait("chains/main/plan")
        lab.publish("nodes/r2/status/main", {"active": plan["version"] - 1})
        lab.publish("chains/main/telemetry", {"window_s": 100, "delivered": 1})
        yield agent


@contextlib.contextmanager
def network_agent(release):
    """An agent with an accepted request, a rejected one, and a link down that its chains have gone round."""
    file, scenario = release.folder / "ladder.toml", release.folder / "ladder-scenario.toml"
    with (
        embedded() as url,
        Observer(url) as lab,
        serving_agent(file, url) as agent,
        contextlib.ExitStack() as later,
    ):
        agent.broker = url
        # A link that is down before the first plan would leave no reroute to show.
        lab.wait("chains/ab/plan")
        later.enter_context(Running("emulate", file, "--broker", url, "--scenario", scenario))
        lab.wait("chains/ab/plan", lambda plan: "u" in plan["route"])
        for name, rate in (("app", 1), ("greedy", 1e5)):
            lab.publish(f"chains/{name}/request", {"ends": ["a", "b"], "min_pairs_per_s": rate}, retain=True)
            lab.wait(f"chains/{name}/answer")
        yield agent


def http(agent):
    """The routes that answer, the keys of their JSON, and each metric with its type and labels."""
    lines = {f"GET /{route}" for route in ROUTES if get(f"{agent.url}{route}")[0] == 200}
    lines.update(keys(state_of(agent.url), "state"))
    if "GET /api/map" in lines:
        lines.update(keys(json.loads(get(f"{agent.url}api/map")[1]), "map"))
    for family in text_string_to_metric_families(get(f"{agent.url}metrics")[1]):
        if family.name.startswith("voraswap_") and not family.name.endswith("_created"):
            for name, labels, *_ in family.samples:
                lines.add(f"{family.type} {name}")
                # Alerts select on these two labels' values. The others hold the lab's own names.
                lines.update(
                    f"{name} {label}={value if label in ('kind', 'outcome') else '*'}"
                    for label, value in labels.items()
                )
    return lines
