"""Whatever happens, in whatever order, a network that is left alone comes right. `make soak` tries more."""

from hypothesis import HealthCheck, Phase, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.rigs.faults.machine import Faults


def test_no_node_is_ever_over_its_memories_and_all_comes_right_once_it_is_left_alone():
    # Shrinking takes minutes, so it is left to the long run.
    quick = settings(
        max_examples=30,
        stateful_step_count=20,
        derandomize=True,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(Faults, settings=quick)
