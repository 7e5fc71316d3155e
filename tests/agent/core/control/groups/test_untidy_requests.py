"""Requests as applications really send them."""

import json

import pytest

from tests.agent.core.control.groups.test_requests import ask, lab_of
from tests.rigs.meshes import ladder
from voraswap_agent import parse_network
from voraswap_agent.core.control.replay import replay
from voraswap_protocol.messages import Plan
from voraswap_protocol.recording import Record


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"min_rate": 5}, '"min_rate" is no field of a request. Did you mean min_pairs_per_s?'),
        ({"Min_Fidelty": 0.9}, "Did you mean min_fidelity?"),
        ({"weight": 1, "Weight": 2}, "weight: is given twice"),
        ({"until": "tomorrow"}, "until: should be Unix seconds"),
        ({"until": 600}, "until: it was"),
        ({"min_pairs_per_s": float("nan")}, "min_pairs_per_s: "),
    ],
)
def test_a_wrong_field_is_named_and_never_passed_over(fields, cause):
    answer = ask(lab_of()[0], **fields)
    assert answer["state"] == "rejected" and cause in answer["reason"]


def test_other_spellings_nulls_and_milliseconds_are_read():
    lab, _ = lab_of()
    until = round(lab.now) + 100
    answer = ask(lab, minPairsPerS="20", weight=None, until=until * 1000)
    assert answer["state"] == "accepted"
    assert (answer["request"]["min_pairs_per_s"], answer["request"]["until"]) == (20, until)


@pytest.mark.parametrize(
    "level", ["job.1", "São Paulo", "a%2fb", "%FF", "%40ab", "x" * 201, "é" * 30_000], ids=range(7)
)
def test_a_name_is_answered_and_cleared_as_it_was_spelt(level):
    lab, _ = lab_of()
    before = set(lab.retained)
    assert ask(lab, level)["state"] == ("accepted" if len(level) <= 200 else "rejected")
    lab.run(2)
    lab.send(f"chains/{level}/request", b"", retain=True)
    lab.run(8)
    assert set(lab.retained) == before and lab.runs("ab")


def test_a_request_may_change_and_its_name_may_be_used_again():
    lab, _ = lab_of()
    ask(lab, min_pairs_per_s=10)
    lab.run(3)
    assert ask(lab, min_pairs_per_s=60)["request"]["min_pairs_per_s"] == 60
    assert ask(lab, ends=("u", "b"))["request"]["ends"] == ["a", "b"]
    lab.send("chains/app/request", b"", retain=True)
    assert ask(lab, ends=("u", "b"))["state"] == "accepted"
    lab.run(8)
    assert lab.runs("app") and lab.plan("app")["route"][0] == "u"


def test_a_recording_s_requests_are_judged_again():
    def record(after_s, name, payload):
        return Record(1.7e9 + after_s, f"voraswap/v1/chains/{name}/request", payload)

    wish = json.dumps({"ends": ["a", "b"]}).encode()
    records = [record(0, "app", wish), record(5, "app", b""), record(10, "next", wish)]
    outcomes = list(replay(parse_network(ladder(requests=True)), records))
    plans = {one.chain: one for one in outcomes if isinstance(one, Plan)}
    assert plans["next"].state == "active" and "app" in plans
    said = [one.event for one in outcomes if not isinstance(one, Plan) and "A request" in one.event]
    assert said == ["A request is accepted", "A request is ended", "A request is accepted"]
