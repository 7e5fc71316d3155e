"""Writes down what a release offers.

Add the release to releases.py, and copy its examples to its folder in stored/. Then, with that release's code
and rigs, run `make test-sequence` for its environment, and `python -m tests.released.capture NAME`.

A file is written once, and never again: a test that fails on it has found a break.
"""

import json
import subprocess
import sys

from tests.released import live, surface
from tests.released.releases import RELEASES
from tests.rigs.brokers import wait_for
from tests.rigs.virtual import Lab
from voraswap_protocol.network_file import read_network

PLAN_FIELDS = ("chain", "state", "route", "order", "memories", "score", "slot_s", "cutoff_s", "pairs_per_s")
_LIST_NAMES = "import json, tests.released.names as names; print(json.dumps(names.listed()))"
_LIST_DEFAULTS = """
import json, sys
from tests.released import defaults
print(json.dumps(defaults.listed(json.load(sys.stdin))))
"""


def started(release, file):
    lab = Lab(read_network(release.folder / file))
    lab.start_agent("released")
    lab.run(2)
    return lab


def left_by(lab):
    """What a broker holds if the agent dies now."""
    return {"time": lab.now, "messages": {topic: payload.decode() for topic, payload in lab.retained.items()}}


def chain_in(situation, release):
    lab = started(release, "six-node.toml")
    lab.nodes["r2"].silent = situation == "offered"
    lab.nodes["r2"].refusal = "calibrating" if situation == "refused" else None
    lab.lose("r1-r2", 6)
    if situation == "halted":
        lab.send("links/r2-r3/telemetry", {"up": False})
    lab.run(7)
    return left_by(lab)


def network_in(situation, release):
    lab = started(release, "ladder.toml")
    wanted = {"ends": ["a", "b"], "min_pairs_per_s": 20, "min_fidelity": 0.8, "until": lab.now + 100}
    lab.send("chains/app/request", wanted, retain=True)
    lab.send("chains/greedy/request", {"ends": ["a", "b"], "min_pairs_per_s": 1e5}, retain=True)
    lab.run(5)
    if situation == "rerouted":
        lab.send("links/a-t/telemetry", {"up": False})
    lab.run(7)
    return left_by(lab)


def with_sequence(program, given=None):
    done = subprocess.check_output(
        [".venv-sequence/bin/python", "-c", program], input=json.dumps(given).encode()
    )
    return json.loads(done)


def plans(release):
    outputs = surface.printed(release, release.planning)
    return {
        command: [{field: plan[field] for field in PLAN_FIELDS} for plan in printed]
        for command, printed in outputs.items()
    }


def http(live_agent, release, awaited):
    with live_agent(release) as agent:
        wait_for(lambda: awaited <= live.http(agent))
        return live.http(agent)


def output_keys(live_agent, release, commands):
    with live_agent(release) as agent:
        return surface.output_keys(surface.printed(release, commands, VORASWAP_BROKER=agent.broker))


def records(release):
    """How to make each of a release's files."""
    of_a_chain = {"state.chain.troubles[].kind", "state.chain.delivered.seconds"}
    of_a_network = {"map.layout.nodes[].x", "map.map.reroutes[].chain", "map.map.requests[].answer.state"}
    situations = ("active", "halted", "offered", "refused")
    makers = {
        "names": lambda: with_sequence(_LIST_NAMES),
        "defaults": lambda: with_sequence(_LIST_DEFAULTS, release.stored("names")),
        "command-line": surface.command_line,
        "required-parameters": surface.required_parameters,
        "schemas": surface.schemas,
        "opened-files": lambda: surface.opened_files(release),
        "plans": lambda: plans(release),
        "http": lambda: http(live.chain_agent, release, of_a_chain),
        "output-keys": lambda: output_keys(
            live.chain_agent, release, release.planning + release.offline + live.ON_A_BROKER
        ),
        "retained": lambda: {name: chain_in(name, release) for name in situations},
    }
    if release.has_networks:
        makers |= {
            "network-http": lambda: http(live.network_agent, release, of_a_network),
            "network-output-keys": lambda: output_keys(live.network_agent, release, live.ON_A_NETWORK),
            "network-retained": lambda: {name: network_in(name, release) for name in ("running", "rerouted")},
        }
    return makers


def main(wanted):
    (release,) = (one for one in RELEASES if one.name == wanted)
    for name, make in records(release).items():
        # A file that exists is kept, so that today's code cannot be made to pass by running this.
        if not (file := release.folder / f"{name}.json").exists():
            value = make()
            text = json.dumps(
                sorted(value) if isinstance(value, set) else value, indent=0, ensure_ascii=False
            )
            file.write_text(f"{text}\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
