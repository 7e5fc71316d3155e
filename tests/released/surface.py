"""What a user meets outside Python, as sets of lines. A release's lines must stay among today's."""

import contextlib
import json
import os
import re
import subprocess
import sys
from dataclasses import asdict
from importlib.metadata import entry_points

import typer
from prometheus_client.parser import text_string_to_metric_families

from tests.released.names import STORED
from tests.rigs.brokers import Observer, embedded
from tests.rigs.browser import get, serving_agent, state_of
from voraswap_agent.cli.main import app
from voraswap_protocol.network import Settings
from voraswap_protocol.network_file import read_network
from voraswap_protocol.schemas import documents
from voraswap_testbed import read_scenario

NETWORKS = ("three-node", "six-node", "quant-net")
PLANNING = (
    *(f"plan {name}.toml --json" for name in NETWORKS),
    *(f"replay {name}.toml {name}-recording.jsonl --json" for name in ("six-node", "quant-net")),
)
OFFLINE = (
    *PLANNING,
    "plan three-node.toml --advise --json",
    "plan three-node.toml --format mqns",
    "simulate six-node.toml --scenario six-node-scenario.toml --seconds 0.2 --json",
    "compare three-node.toml --seconds 1 --json",
    "score --capacity 10,20,30 --success 0.2 --order 2,1 --json",
    "order --capacity 10,20,30 --success 0.2 --json",
)
ON_A_BROKER = ("status --json", "conform six-node.toml --node r2 --wait 0.1 --json")
ROUTES = ("", "api/state", "api/state?chain=main", "healthz", "readyz", "metrics")

# One process for all the commands: starting Python takes longer than any of them.
_RUN_EACH = """
import sys
from voraswap_agent.cli.main import app
for command in sys.argv[1:]:
    app(command.split(), standalone_mode=False)
    print("\\f", flush=True)
"""


def printed(commands, **variables):
    """The JSON lines that each command prints, run among the stored files."""
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("VORASWAP_")}
    done = subprocess.run(
        [sys.executable, "-c", _RUN_EACH, *commands],
        cwd=STORED,
        env=inherited | variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    outputs = zip(commands, done.stdout.split("\f")[:-1], strict=True)
    return {command: list(map(json.loads, text.strip().splitlines())) for command, text in outputs}


def keys(value, path=""):
    """The path of every key in a piece of JSON, such as .chain.links[].name."""
    if isinstance(value, list):
        return {key for item in value for key in keys(item, f"{path}[]")}
    if isinstance(value, dict):
        return {
            key for name, item in value.items() for key in (f"{path}.{name}", *keys(item, f"{path}.{name}"))
        }
    return set()


def output_keys(outputs):
    lines = set()
    for command, printed_lines in outputs.items():
        name = "mqns" if "mqns" in command else command.split()[0]
        lines.update(key for line in printed_lines for key in keys(line, name))
    return lines


def command_line():
    """The entry points, commands, arguments, flags with their choices, and variables."""
    scripts = entry_points(group="console_scripts", name="voraswap")
    lines = {f"script {script.name} = {script.value}" for script in scripts if callable(script.load())}
    lines.update(f"variable VORASWAP_{key.upper()}" for key in Settings.model_fields)
    for name, command in _commands().items():
        lines.add(name)
        arguments = [one for one in command.params if one.param_type_name == "argument"]
        for one in command.params:
            words = [f"argument {arguments.index(one) + 1}"] if one in arguments else one.opts
            for word in (*words, *one.secondary_opts):
                takes = "" if one in arguments or one.is_flag else " VALUE"
                lines.add(f"{name} {word}{takes}")
                lines.update(f"{name} {word} {choice}" for choice in _choices(one, command))
    return lines


def required_parameters():
    """For each command, its flags that cannot be left out, and a * for each such argument."""
    return {
        name: [
            "*" if one.param_type_name == "argument" else one.opts[0]
            for one in command.params
            if one.required
        ]
        for name, command in _commands().items()
    }


def _choices(parameter, command):
    """The words that the help offers for a flag, as in --format text|json|mqns."""
    shown = (parameter.get_help_record(typer.Context(command)) or [""])[0]
    return re.findall(r"(?<=\|)[a-z-]+|[a-z-]+(?=\|)", shown)


def _commands():
    group = typer.main.get_command(app)
    return {"voraswap": group} | {f"voraswap {name}": command for name, command in group.commands.items()}


def schemas():
    """The topics with their QoS and retain flag, the fields of each message, and the network file's keys."""
    found = {name.removesuffix(".json"): json.loads(text) for name, text in documents().items()}
    api, lines = found.pop("asyncapi"), set()
    for name, channel in api["channels"].items():
        delivery = api["operations"][name]["bindings"]["mqtt"]
        lines.add(f"topic {channel['address']} qos={delivery['qos']} retain={delivery['retain']}")
    for name, schema in found.items():
        lines.update(_fields(schema, name, schema.get("$defs", {})))
    return lines


def _fields(schema, path, definitions):
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    yield from (f"{path} = {word}" for word in schema.get("enum", ()))
    for name, field in schema.get("properties", {}).items():
        yield f"{path}.{name}"
        yield from _fields(field, f"{path}.{name}", definitions)
    for choice in schema.get("anyOf", ()):
        yield from _fields(choice, path, definitions)
    for inner in (schema.get("items"), schema.get("additionalProperties")):
        if isinstance(inner, dict):
            yield from _fields(inner, f"{path}[]", definitions)


def opened_files():
    """All that the stored network files and the scenario say, once read."""
    networks = {name: read_network(STORED / f"{name}.toml") for name in NETWORKS}
    opened = {
        f"{name}.toml": {
            table: {key: asdict(value) for key, value in getattr(network, table).items()}
            for table in ("nodes", "links", "chains")
        }
        | {"sources": len(network.sources)}
        for name, network in networks.items()
    }
    changes = read_scenario(STORED / "six-node-scenario.toml", networks["six-node"])
    opened["six-node-scenario.toml"] = [change.model_dump(exclude_none=True) for change in changes]
    return json.loads(json.dumps(opened))


@contextlib.contextmanager
def live_agent():
    """An agent with a plan, a delivery and a trouble, so that no list in its answers is empty."""
    with embedded() as url, Observer(url) as lab, serving_agent(STORED / "six-node.toml", url) as agent:
        agent.broker = url
        plan = lab.wait("chains/main/plan")
        lab.publish("nodes/r2/status/main", {"active": plan["version"] - 1})
        lab.publish("chains/main/telemetry", {"window_s": 100, "delivered": 1})
        yield agent


def http(agent):
    """The routes that answer, the keys of /api/state, and each metric with its type and labels."""
    lines = {f"GET /{route}" for route in ROUTES if get(f"{agent.url}{route}")[0] == 200}
    lines.update(keys(state_of(agent.url), "state"))
    for family in text_string_to_metric_families(get(f"{agent.url}metrics")[1]):
        if family.name.startswith("voraswap_") and not family.name.endswith("_created"):
            for name, labels, *_ in family.samples:
                lines.add(f"{family.type} {name}")
                # Alerts select on these two labels' values. The others hold the lab's own names.
                lines.update(
                    f"{name} {label}={value if label in ('kind', 'outcome') else '*'}"
                    for label, value in labels.items()
                )
    return lines
