import pytest

from voraswap_protocol.messages import Instruction, Part
from voraswap_protocol.node.follower import Follower


def obey(follower, active, offer=None, refusal=None):
    parts = [version and Part(version=version) for version in (active, offer)]
    instruction = Instruction(chain="main", node="r1", active=parts[0], next=parts[1])
    follower.running = follower.wanted(instruction)
    follower.answer(follower.offer(instruction), refusal)
    status = follower.status(0)
    return status.active, status.ready, status.refused and status.refused.version


def test_an_offer_is_answered_but_runs_only_once_it_is_active():
    follower = Follower()
    assert obey(follower, 7, 8) == (7, 8, None)
    assert obey(follower, 8) == (8, None, None)


def test_a_refusal_binds_that_version_only():
    follower = Follower()
    assert obey(follower, 7, 8, "busy") == (7, None, 8)
    assert obey(follower, 7, 9) == (7, 9, None)


def test_a_withdrawn_offer_is_forgotten():
    follower = Follower()
    obey(follower, 7, 8)
    assert obey(follower, 7) == (7, None, None)


@pytest.mark.parametrize(("active", "offer"), [(6, None), (6, 7), (None, None)])
def test_nothing_older_than_the_running_plan_counts(active, offer):
    follower = Follower()
    obey(follower, 7)
    assert obey(follower, active, offer) == (7, None, None)


def test_an_empty_instruction_is_a_stop():
    follower = Follower()
    obey(follower, 7)
    assert follower.wanted(None) is None
