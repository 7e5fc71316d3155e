"""What the page is given, from the core in virtual time."""

from dataclasses import replace

import pytest

from tests.rigs.networks import chain_network, many_chains_text
from tests.rigs.virtual import Lab
from voraswap_agent.core.report.history import PLANS, SAMPLES, History
from voraswap_agent.core.report.state import chain_state, overview
from voraswap_protocol.network_file import parse_network


class Watched:
    def __init__(self, lab, name="agent"):
        self.lab, self.controller, self.history = lab, lab.start_agent(name).controller, History()

    def run(self, seconds, delivered=None):
        """Sends `delivered` pairs every second. Gives the state of the chain "main"."""
        for _ in range(seconds):
            if delivered is not None:
                self.lab.send("chains/main/telemetry", {"window_s": 1, "delivered": delivered})
            self.lab.run(1)
            self.lab.now += 1e-3
            self.history.observe(self.controller, self.lab.now)
        return chain_state(self.controller, self.history, next(iter(self.controller.chains)), self.lab.now)


def test_a_chain_is_given_with_its_tree_its_memories_and_its_bottleneck():
    state = Watched(Lab(chain_network(pins={"order": ["r1", "r3", "r2", "r4"], "memories": [3] * 5}))).run(1)
    assert state["health"] == "healthy"
    assert [(swap["left"], swap["repeater"], swap["right"]) for swap in state["swaps"]] == [
        ("alice", "r1", "r2"),
        ("r2", "r3", "r4"),
        ("alice", "r2", "r4"),
        ("alice", "r4", "bob"),
    ]
    assert [link["memories"] for link in state["links"]] == [3] * 5
    assert [link["length_km"] for link in state["links"] if link["bottleneck"]] == [35]
    assert state["plans"][0]["gain_over_balanced"] == pytest.approx(0)


def test_only_a_measured_link_has_an_error():
    watched = Watched(Lab(chain_network()))
    watched.lab.send("links/r1-r2/telemetry", {"attempts": 10_000, "successes": 1780})
    unheard, heard = (link["success"] for link in watched.run(1)["links"][:2])
    assert unheard["error"] is None
    assert heard["error"] == pytest.approx((0.178 * 0.822 / 10_000) ** 0.5, rel=0.02)


def test_a_measured_fidelity_is_given_until_the_chain_halts():
    watched = Watched(lab := Lab(chain_network()))
    assert watched.run(2)["measured_fidelity"] is None
    lab.send("chains/main/telemetry", {"tests_x": 1000, "errors_x": 400, "tests_z": 1000, "errors_z": 400})
    state = watched.run(1)
    assert state["measured_fidelity"]["value"] == pytest.approx(0.4, abs=0.001)
    assert state["forecast_fidelity"] < 0.5
    lab.send("links/r1-r2/telemetry", {"up": False})
    state = watched.run(1)
    assert state["measured_fidelity"] is state["forecast_fidelity"] is state["fidelity_loss"] is None


def test_a_chain_of_which_nothing_is_heard_is_not_called_healthy():
    state = Watched(Lab(chain_network(), nodes=False)).run(2)
    assert (state["health"], state["delivered"]) == ("waiting", None)


def test_troubled_chains_come_first():
    watched = Watched(lab := Lab(parse_network(many_chains_text(4))))
    lab.send("links/c3l1/telemetry", {"up": False})
    lab.send("links/c2l1/telemetry", {"up": True})
    watched.run(12)
    rows = overview(watched.controller, watched.history, lab.now)
    assert [row["name"] for row in rows] == ["c3", "c2", "c0", "c1"]
    assert [row["health"] for row in rows] == ["halted", "trouble", "trouble", "trouble"]
    assert ["not entangled" in row["summary"] for row in rows] == [False, False, True, True]


def test_the_delivered_rate_starts_afresh_with_a_plan_and_lapses_with_its_reports():
    watched = Watched(Lab(chain_network()))
    assert watched.run(6, delivered=50)["delivered"]["pairs_per_s"] == 50
    watched.lab.lose("r3-r4", 9)
    state = watched.run(3, delivered=20)
    assert "r3-r4" in state["plans"][0]["reason"]
    assert state["delivered"]["pairs_per_s"] == 20
    assert watched.run(20)["delivered"] is None


def test_the_history_is_bounded():
    watched = Watched(Lab(chain_network([20, 30])))
    for turn in range(PLANS + 2):
        watched.lab.send("links/r1-bob/telemetry", {"up": turn % 2 == 1})
        state = watched.run(40, delivered=5)
    assert (len(state["samples"]), len(state["plans"])) == (SAMPLES, PLANS)
    assert state["plans"][0]["version"] == watched.lab.plan()["version"]


def test_a_standby_shows_the_leaders_plans_troubles_and_rollout():
    lab = Lab(chain_network())
    lab.start_agent("a")
    standby = Watched(lab, "b")
    standby.run(2, delivered=50)
    lab.lose("r3-r4", 9)
    standby.run(3)
    lab.nodes["r2"].refusal = "cryostat is warm"
    lab.lose("r3-r4", 0, attempts=10**6)
    state = standby.run(8)
    assert (state["leading"], state["leader"], state["health"]) == (False, "a", "trouble")
    assert "cryostat is warm" in state["summary"]
    assert (len(state["plans"]), state["delivered_pairs_per_s"]) == (2, 50)
    assert state["forecast_pairs_per_s"] == pytest.approx(
        lab.agents[0].controller.chains["main"].outlook.pairs_per_s
    )
    assert [node["step"] for node in state["nodes"]] == ["ready"] * 2 + ["refused"] + ["ready"] * 3


def test_a_plan_for_the_route_before_a_reload_is_not_drawn_on_the_new_one():
    watched = Watched(lab := Lab(network := chain_network()))
    watched.run(1)
    route = network.chains["main"]
    shorter = replace(route, nodes=route.nodes[:3], links=route.links[:2])
    watched.controller.reload(replace(network, chains={"main": shorter}), ["main"], lab.now)
    state = chain_state(watched.controller, watched.history, "main", lab.now)
    assert (state["swaps"], [link["memories"] for link in state["links"]]) == ([], [None, None])
