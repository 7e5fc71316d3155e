"""A short fault run, on a chain that purifies. `make soak` is the long one."""

from tests.rigs.faults.soak import soak

FAULTS = [("kill", "agent"), ("kill", "broker"), ("kill", "node"), ("freeze", "agent"), ("half-open", "node")]


def test_after_each_fault_the_nodes_agree_and_control_comes_back(mosquitto):
    report = soak(seed=1, count=len(FAULTS), agents=2, faults=FAULTS, longest_s=3.5, purifying=True)
    assert report.failures() == []
    assert len(report.outcomes) == len(FAULTS) < len(report.versions)
    assert any(map(any, report.rounds))
