"""Writes down what a release offers: run `python -m tests.released.capture` on that release, after
`make test-sequence` has made its environment.

The files in stored/0.1 came from commit 11dcfe2, and are never written again: a test that fails on them has
found a break. For a later release, point `STORED` at a new folder with copies of its examples.
"""

import json
import subprocess

from tests.released import surface
from tests.released.names import STORED
from tests.rigs.brokers import wait_for
from tests.rigs.virtual import Lab
from voraswap_protocol.network_file import read_network

PLAN_FIELDS = ("chain", "state", "route", "order", "memories", "score", "slot_s", "cutoff_s", "pairs_per_s")
_LIST_NAMES = "import json, tests.released.names as names; print(json.dumps(names.listed()))"


def retained(situation):
    """What a broker holds when the agent dies in this situation."""
    lab = Lab(read_network(STORED / "six-node.toml"))
    lab.start_agent("released")
    lab.run(2)
    lab.nodes["r2"].silent = situation == "offered"
    lab.nodes["r2"].refusal = "calibrating" if situation == "refused" else None
    lab.lose("r1-r2", 6)
    if situation == "halted":
        lab.send("links/r2-r3/telemetry", {"up": False})
    lab.run(7)
    return {"time": lab.now, "messages": {topic: payload.decode() for topic, payload in lab.retained.items()}}


def store(name, value):
    text = json.dumps(sorted(value) if isinstance(value, set) else value, indent=0, ensure_ascii=False)
    # Exclusive, so that today's code cannot be made to pass by running this.
    with (STORED / f"{name}.json").open("x") as file:
        file.write(f"{text}\n")


def main():
    outputs = surface.printed(surface.OFFLINE)
    plans = {
        command: [{field: plan[field] for field in PLAN_FIELDS} for plan in outputs[command]]
        for command in surface.PLANNING
    }
    with surface.live_agent() as agent:
        wait_for(
            lambda: {"state.chain.troubles[].kind", "state.chain.delivered.seconds"} <= surface.http(agent)
        )
        store("http", surface.http(agent))
        outputs |= surface.printed(surface.ON_A_BROKER, VORASWAP_BROKER=agent.broker)
    store("names", json.loads(subprocess.check_output([".venv-sequence/bin/python", "-c", _LIST_NAMES])))
    store("command-line", surface.command_line())
    store("required-parameters", surface.required_parameters())
    store("schemas", surface.schemas())
    store("output-keys", surface.output_keys(outputs))
    store("opened-files", surface.opened_files())
    store("plans", plans)
    store("retained", {name: retained(name) for name in ("active", "halted", "offered", "refused")})


if __name__ == "__main__":
    main()
