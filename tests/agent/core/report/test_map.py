"""Where the map puts nodes, and what it and the metrics say while chains come, go and move."""

import asyncio
import gc
import json
import weakref
from dataclasses import replace
from itertools import combinations
from math import dist
from types import SimpleNamespace

import pytest

from tests.rigs.meshes import ladder, mesh_tables, started
from voraswap_agent import parse_network
from voraswap_agent.core.report.places import places
from voraswap_agent.daemon.backlog import Backlog
from voraswap_agent.daemon.metrics import Metrics
from voraswap_agent.daemon.web.answers import HttpAnswers


def located(network, **degrees):
    nodes = {
        name: replace(network.nodes[name], latitude=north, longitude=east)
        for name, (north, east) in degrees.items()
    }
    return replace(network, nodes={**network.nodes, **nodes})


def with_islands():
    tables = ladder()
    tables["links"] += [{"between": [f"x{at}", f"y{at}"], "length_km": 5} for at in range(3)]
    return parse_network(tables)


@pytest.mark.parametrize(
    "degrees",
    [
        {},
        {"a": (50, 8)},
        {"a": (50, 8), "x0": (51, 9)},
        {"a": (50, 8), "b": (50, 8), "t": (90, 180)},
        dict.fromkeys("abtuv", (50, 8)),
        dict.fromkeys(with_islands().nodes, (50, 8)) | {"a": (0, 0)},
    ],
)
def test_every_node_gets_a_place_of_its_own_whatever_the_order_of_the_file(degrees):
    network = located(with_islands(), **degrees)
    at = places(network)
    assert at.keys() == network.nodes.keys()
    assert all(0 <= value <= 1 for place in at.values() for value in place)
    assert min(dist(*pair) for pair in combinations(at.values(), 2)) > 0.03
    backwards = {key: dict(reversed(getattr(network, key).items())) for key in ("nodes", "links")}
    assert places(replace(network, chains={}, **backwards)) == at


def test_north_is_up_and_the_date_line_splits_nothing():
    at = places(located(parse_network(ladder()), a=(-17, 179), t=(-16, 180), b=(-17, -179)))
    assert at["a"][0] < at["t"][0] < at["b"][0]
    assert at["t"][1] > at["a"][1] == at["b"][1]


def test_without_places_linked_nodes_stand_near_each_other():
    network = parse_network(mesh_tables(1, 100))
    at = places(network)
    assert max(dist(*map(at.get, link.between)) for link in network.links.values()) < 0.2


class Reader:
    """Asks one agent for all that HTTP gives."""

    def __init__(self, lab, agent):
        self.service = SimpleNamespace(
            controller=agent.controller,
            agent_id=agent.controller.agent_id,
            now=lambda: lab.now,
            backlog=Backlog(),
            connection=SimpleNamespace(ready=SimpleNamespace(is_set=lambda: True)),
        )
        self.answers, self.metrics = HttpAnswers(self.service), Metrics(self.service)

    def look(self):
        self.answers.refresh()
        self.chains = {
            name: json.loads(self.answers.state(name))["chain"] for name in self.service.controller.chains
        }
        self.first = json.loads(self.answers.state(None))["chain"]
        self.map = json.loads(self.answers.map(""))["map"]
        self.scrape = self.metrics.render().decode()
        return self


def watched(tables, role):
    lab, agent = started(tables)
    if role != "leader":
        agent = lab.start_agent("second", watching=role == "dry run")
        lab.run(2)
    return lab, Reader(lab, agent).look()


def ask(lab, name="app", ends=("a", "b"), **fields):
    lab.send(f"chains/{name}/request", {"ends": ends, **fields}, retain=True)


@pytest.mark.parametrize("role", ["leader", "standby", "dry run"])
def test_a_reroute_shows_with_its_reason_and_the_link_stays_in_sight(role):
    lab, reader = watched(ladder(), role)
    lab.send("links/a-t/telemetry", {"up": False})
    reader.look()
    lab.run(2)
    shown = reader.look().map
    (move,) = shown["reroutes"]
    assert (move["old_nodes"], move["nodes"]) == (list("atb"), list("auvb"))
    assert [(link["name"], link["health"]) for link in shown["links"]] == [("a-t", "down")]
    assert 'link_up{link="a-t"} 0' in reader.scrape and 'link_chains{link="a-t"} 0' in reader.scrape
    if role != "dry run":
        assert "a-t is down" in move["reason"]
        assert f'reroutes_total{{chain="ab"}} {int(role == "leader")}' in reader.scrape
        first, second, third = lab.plan("ab")["memories"]
        assert shown["routes"][0]["memories"] == [first, first + second, second + third, third]


@pytest.mark.parametrize("role", ["leader", "standby"])
def test_requests_come_and_go_in_a_file_without_chains_and_leave_nothing(role):
    lab, reader = watched(ladder(requests=True) | {"chains": {}}, role)
    assert reader.first is None and reader.map["routes"] == []
    ask(lab)
    ask(lab, "greedy", min_pairs_per_s=1e6)
    lab.send("chains/garbled/request", b"{", retain=True)
    states = {one["name"]: one["state"] for one in reader.look().map["requests"]}
    assert states == {"app": "accepted", "greedy": "rejected", "garbled": "rejected"}
    assert 'requests{state="rejected"} 2' in reader.scrape and 'requested{chain="app"} 1' in reader.scrape
    for link in ("a-t", "u-v"):
        lab.send(f"links/{link}/telemetry", {"up": False})
    lab.run(3)
    assert reader.look().map["request_counts"]["broken"] == 1

    for link in ("a-t", "u-v"):
        lab.send(f"links/{link}/telemetry", {"up": True})
    chain = weakref.ref(reader.service.controller.chains["app"])
    lab.send("chains/app/request", b"", retain=True)
    lab.run(65)
    assert reader.look().map["requests"] == [] and '"app"' not in reader.scrape
    gc.collect()
    assert chain() is None


def test_a_request_that_takes_an_ended_ones_name_has_no_past():
    lab, reader = watched(ladder(requests=True), "leader")
    ask(lab)
    reader.look()
    lab.send("chains/app/request", b"", retain=True)
    ask(lab, ends=("t", "u"))
    assert len(reader.look().chains["app"]["plans"]) == 1
    assert "app" not in [move["chain"] for move in reader.map["reroutes"]]


def test_a_scrape_outlives_the_chains_and_routes_that_it_began_with():
    lab, reader = watched(ladder(requests=True), "leader")

    async def churn():
        scrape = asyncio.create_task(reader.metrics.scrape())
        while not scrape.done():
            if "app" in reader.service.controller.chains:
                lab.send("chains/app/request", b"", retain=True)
            else:
                ask(lab, ends=("t", "b"))
            for _ in range(5):
                await asyncio.sleep(0)
        return scrape.result()

    assert b"voraswap_node_up" in asyncio.run(churn())


def test_an_idle_link_or_node_shows_its_faults():
    tables = ladder()
    tables["links"].append({"between": ["b", "spur"], "length_km": 10})
    lab, reader = watched(tables, "leader")
    lab.lose("b-spur", 10)
    lab.send("nodes/spur/telemetry", {"up": False})
    assert reader.look().map["links"] == [{"name": "b-spur", "health": "weak", "extra_loss_db": 10}]
    assert reader.map["nodes"][0]["health"] == "down" and 'node_up{node="spur"} 0' in reader.scrape
