"""A promise is about what is delivered: through starved chains, hung nodes and crowded admission."""

import pytest

from tests.rigs.meshes import detours, hand_over, mesh_tables, started
from voraswap_agent.cli.views.status import show_status, status_of
from voraswap_agent.daemon.admin.survey import Survey

OVER_T, OVER_U, OVER_V = (["a", via, "b"] for via in "tuv")

pytestmark = pytest.mark.parametrize("sharing", ["best", "even"])


def shown_of_requests(lab, capsys):
    """The part of `voraswap status` that lists the requests."""
    survey = Survey(lab.topics)
    for topic, payload in lab.retained.items():
        survey.receive(topic, payload, False)
    show_status(status_of(survey), lab.topics.prefix)
    return capsys.readouterr().out.partition("\nRequest ")[2]


def one_way(sharing, **defaults):
    tables = detours(sharing, **defaults)
    return tables | {"links": tables["links"][:2]}


@pytest.mark.parametrize("pairs_per_s", [0, 50])
def test_a_promise_is_broken_while_too_little_is_delivered_and_kept_once_that_is_over(
    sharing, pairs_per_s, capsys
):
    lab, _ = started(one_way(sharing))
    forecast = lab.ask(min_pairs_per_s=100)["pairs_per_s"]
    lab.yields["app"] = pairs_per_s / forecast
    lab.run(60)
    assert (lab.answer()["state"], lab.answer()["kept"]) == ("accepted", False)
    assert "below_rate" in lab.troubles("app")
    assert "! " in shown_of_requests(lab, capsys)
    lab.yields["app"] = 1
    lab.run(60)
    assert lab.answer()["kept"] and "below_rate" not in lab.troubles("app")
    assert "! " not in shown_of_requests(lab, capsys)


def test_a_chain_that_falls_short_of_its_forecast_but_not_of_its_minimum_keeps_its_promise(sharing):
    lab, _ = started(one_way(sharing))
    lab.yields["app"] = 150 / lab.ask(min_pairs_per_s=100)["pairs_per_s"]
    for _ in range(30):
        lab.run(1)
        assert lab.answer()["kept"]


def test_a_few_seconds_without_a_pair_do_not_break_a_promise_of_few_pairs(sharing):
    lab, _ = started(one_way(sharing))
    lab.ask(min_pairs_per_s=0.05)
    lab.yields["app"] = 0
    lab.run(4)
    assert lab.answer()["kept"]


@pytest.mark.parametrize("fault", ["deaf", "hung"])
@pytest.mark.parametrize("chains", [[], ["at"]], ids=["alone", "beside a chain that it runs"])
def test_a_promise_is_not_kept_while_a_node_has_not_taken_up_the_chain(sharing, chains, fault):
    pinned = {name: {"route": list(name), "memories": [2]} for name in chains}
    lab, _ = started(one_way(sharing, memories=16) | {"chains": pinned})
    setattr(lab.nodes["t"], fault, True)
    lab.ask(min_pairs_per_s=100)
    lab.run(30)
    assert (lab.answer()["state"], lab.answer()["kept"]) == ("accepted", False)
    assert lab.troubles("app")
    lab.nodes["t"].recover()
    lab.nodes["t"].connect()
    lab.run(10)
    assert lab.runs("app") and lab.answer()["kept"]


@pytest.mark.parametrize("chain", ["ab", "app"])
def test_a_repair_goes_on_to_the_next_way_round_if_a_node_of_the_first_hangs(sharing, chain):
    lab, _ = started(detours(sharing, ["ab"] if chain == "ab" else []))
    if chain == "app":
        lab.ask()
    lab.nodes["u"].hung = True
    lab.say("links/a-t", up=False)
    lab.run(20)
    assert lab.plan(chain)["route"] == OVER_V and lab.works(chain)


def with_memories_stuck_at(node, sharing, chains=()):
    """The node hangs while it gives all its memories to a request, which is then withdrawn."""
    tables = detours(sharing, chains)
    tables["links"] += [{"between": [node, end], "length_km": 10} for end in "xy"]
    lab, agent = started(tables)
    lab.ask("old", ("x", "y"))
    lab.run(6)
    assert lab.nodes[node].running("old").memories == 8
    lab.nodes[node].hung = True
    lab.withdraw("old")
    lab.run(10)
    return lab, agent


def test_admission_goes_round_the_memories_that_a_hung_node_still_holds(sharing):
    lab, _ = with_memories_stuck_at("t", sharing)
    assert lab.ask(min_pairs_per_s=50)["state"] == "accepted"
    lab.run(2)
    assert lab.works("app") and lab.plan("app")["route"] == OVER_U


def test_admission_promises_nothing_that_needs_the_memories_that_a_hung_node_still_holds(sharing):
    lab, _ = with_memories_stuck_at("t", sharing)
    assert lab.ask(ends=("a", "t"), min_pairs_per_s=50)["state"] == "rejected"


def test_a_move_to_a_better_route_never_stops_a_working_chain(sharing):
    lab, _ = with_memories_stuck_at("u", sharing, ["ab"])
    lab.say("links/a-v", up=False)
    lab.losses_db["a-t"] = 15
    idle_s = 0
    for _ in range(150):
        lab.run(1)
        idle_s += not lab.works("ab")
    assert idle_s == 0


def test_a_move_to_a_better_route_waits_for_a_joining_node_that_is_known_to_answer(sharing):
    tables = detours(sharing, ["ab"], memories=16)
    tables["links"].append({"between": ["u", "x"], "length_km": 10})
    tables["chains"]["ux"] = {"route": ["u", "x"], "memories": [1]}
    lab, _ = started(tables)
    lab.nodes["u"].hung = True
    lab.losses_db["a-t"] = 15
    for _ in range(20):
        lab.run(1)
        assert lab.works("ab")


def test_a_move_that_got_stuck_is_made_once_the_node_is_back(sharing):
    lab, _ = started(detours(sharing, ["ab"]))
    lab.say("links/a-t", up=False)
    lab.run(5)
    lab.nodes["t"].hung = True
    lab.say("links/a-t", up=True)
    lab.run(30)
    assert lab.plan("ab")["route"] == OVER_U and lab.works("ab")
    lab.nodes["t"].recover()
    lab.run(120)
    assert lab.plan("ab")["route"] == OVER_T and lab.works("ab")


def test_admission_protects_an_accepted_floor(sharing):
    """The floor needs purification, and so more memories than a second chain would leave."""
    tables = one_way(sharing, memories=4, fidelity=0.93, t2_s=1, coherence_s=1, can=["purify"])
    lab, _ = started(tables)
    assert lab.ask("first", min_fidelity=0.885)["state"] == "accepted"
    lab.run(3)
    lab.ask("second")
    lab.run(10)
    assert lab.works("first") and lab.plan("first")["fidelity"] >= 0.885
    assert lab.answer("first")["kept"]


@pytest.mark.parametrize("seed", range(4))
def test_the_rate_that_a_rejection_offers_is_accepted(sharing, seed):
    tables = mesh_tables(seed, 9, 7, hops=(2, 4), memories=8)
    ends = [tables["chains"].pop(f"c{number}")["ends"] for number in range(3, 7)]
    lab, _ = started(tables | {"agent": {"requests": True, "sharing": sharing}})
    lab.run(10)
    offers = 0
    for number, pair in enumerate(ends):
        if offered := lab.ask(f"app{number}", pair, min_pairs_per_s=1e5)["pairs_per_s"]:
            answer = lab.ask(f"app{number}", pair, min_pairs_per_s=offered)
            assert answer["state"] == "accepted", answer["reason"]
            offers += 1
        lab.withdraw(f"app{number}")
        lab.run(8)
    assert offers


@pytest.mark.parametrize("part", ["links/t-b", "nodes/t"])
def test_a_rejection_blames_the_part_that_is_down_and_not_the_memories(sharing, part):
    lab, _ = started(one_way(sharing))
    lab.say(part, up=False)
    answer = lab.ask()
    assert answer["state"] == "rejected" and "memories" not in answer["reason"]
    assert f"{part.replace('s/', ' ')} is down" in answer["reason"].replace('"', "")


def test_status_never_gives_a_request_the_route_that_it_has_left(sharing, capsys):
    lab, _ = started(detours(sharing))
    lab.ask()
    lab.say("links/a-t", up=False)
    lab.run(5)
    assert lab.plan("app")["route"] == OVER_U
    shown = shown_of_requests(lab, capsys)
    assert "app: accepted" in shown and "a, t, b" not in " ".join(shown.split())


def test_nothing_delivered_breaks_a_promise_though_plans_change_faster_than_reports_come(sharing):
    lab, _ = started(one_way(sharing))
    lab.ask(min_pairs_per_s=100)
    for second in range(45):
        lab.losses_db = {"a-t": 5 * (second // 8 % 2)}
        lab.run(1)
        if second % 10 == 9:
            lab.send("chains/app/telemetry", {"delivered": 0, "window_s": 10})
    assert not lab.answer()["kept"] and lab.answer()["delivered_pairs_per_s"] == 0


@pytest.mark.parametrize("restart", [False, True])
def test_a_promise_that_counts_have_broken_stays_so_until_counts_say_otherwise(sharing, restart):
    lab, _ = started(tables := one_way(sharing))
    lab.ask(min_pairs_per_s=100)
    lab.run(12)
    lab.send("chains/app/telemetry", {"delivered": 0, "window_s": 10})
    lab.run(2)
    if restart:
        hand_over(lab, "restart", tables)
    lab.run(70)
    assert not lab.answer()["kept"]
    lab.send("chains/app/telemetry", {"delivered": 15_000, "window_s": 10})
    lab.run(2)
    assert lab.answer()["kept"]


def test_a_chain_leaves_a_node_that_has_never_answered_once_it_delivers_nothing(sharing):
    lab, _ = started(detours(sharing))
    lab.nodes["u"].deaf, lab.yields["app"] = True, 1
    lab.ask(min_pairs_per_s=50)
    lab.say("links/a-t", up=False)
    lab.run(15)
    assert lab.plan("app")["route"] == OVER_V and lab.works("app")


def test_an_answer_follows_the_forecast(sharing):
    lab, _ = started(one_way(sharing))
    lab.ask()
    lab.ask("second")
    lab.run(6)
    assert lab.answer()["pairs_per_s"] == pytest.approx(lab.plan("app")["pairs_per_s"], rel=0.1)
