"""The state machine of faults, under many seeds. A failure ends the run, and is shrunk and printed."""

import argparse
import time

from hypothesis import HealthCheck, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.rigs.faults.machine import Faults

EXAMPLES, STEPS = 25, 40

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--seeds", type=int, default=20)
    arguments = parser.parse_args()
    long = settings(
        max_examples=EXAMPLES,
        stateful_step_count=STEPS,
        derandomize=False,
        database=None,
        deadline=None,
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    for number in range(arguments.first_seed, arguments.first_seed + arguments.seeds):
        start = time.process_time()
        print(f"Seed {number}: {EXAMPLES} examples of up to {STEPS} steps", end=" ", flush=True)
        run_state_machine_as_test(seed(number)(lambda: Faults()), settings=long)
        print(f"pass, in {time.process_time() - start:.0f} s of CPU")
