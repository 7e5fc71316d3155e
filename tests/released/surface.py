"""What a user meets outside Python, as sets of lines. A release's lines must stay among today's."""

import json
import os
import re
import subprocess
import sys
from dataclasses import asdict
from importlib.metadata import entry_points

import pytest
import typer

from voraswap_agent.cli.main import app
from voraswap_protocol.network import Settings
from voraswap_protocol.network_file import read_network
from voraswap_protocol.schemas import documents
from voraswap_testbed import read_scenario

# One process for all the commands: starting Python takes longer than any of them.
_RUN_EACH = """
import sys
from voraswap_agent.cli.main import app
for command in sys.argv[1:]:
    app(command.split(), standalone_mode=False)
    print("\\f", flush=True)
"""


def without_additions(today, released):
    """Today's JSON, less the keys that the release did not have."""
    if isinstance(today, dict) and isinstance(released, dict):
        return {key: without_additions(today[key], released[key]) for key in released if key in today}
    if isinstance(today, list) and isinstance(released, list) and len(today) == len(released):
        return list(map(without_additions, today, released))
    if isinstance(today, float) and today == pytest.approx(released, rel=1e-6):
        return released
    return today


def printed(release, commands, **variables):
    """The JSON lines that each command prints, run among the stored files."""
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("VORASWAP_")}
    done = subprocess.run(
        [sys.executable, "-c", _RUN_EACH, *commands],
        cwd=release.folder,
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
    for name, command in commands().items():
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
        for name, command in commands().items()
    }


def _choices(parameter, command):
    """The words that the help offers for a flag, as in --format text|json|mqns."""
    shown = (parameter.get_help_record(typer.Context(command)) or [""])[0]
    return re.findall(r"(?<=\|)[a-z-]+|[a-z-]+(?=\|)", shown)


def commands():
    group = typer.main.get_command(app)
    return {"voraswap": group} | {f"voraswap {name}": command for name, command in group.commands.items()}


def schemas():
    """The topics with their QoS and retain flag, the fields of each message, and the network file's keys."""
    api, lines = json.loads(documents()["asyncapi.json"]), set()
    for name, channel in api["channels"].items():
        delivery = api["operations"][name]["bindings"]["mqtt"]
        lines.add(f"topic {channel['address']} qos={delivery['qos']} retain={delivery['retain']}")
    for path, field in schema_fields():
        lines.update([path, *(f"{path} = {word}" for word in field.get("enum", ()))])
    return lines


def schema_fields():
    """Every piece of every schema, with its path."""
    for name, text in documents().items():
        if name != "asyncapi.json":
            schema = json.loads(text)
            yield from _fields(schema, name.removesuffix(".json"), schema.get("$defs", {}))


def _fields(schema, path, definitions):
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]] | schema
    yield path, schema
    for name, field in schema.get("properties", {}).items():
        yield from _fields(field, f"{path}.{name}", definitions)
    for choice in schema.get("anyOf", ()):
        yield from _fields(choice, path, definitions)
    for inner in (schema.get("items"), schema.get("additionalProperties")):
        if isinstance(inner, dict):
            yield from _fields(inner, f"{path}[]", definitions)


def opened_files(release):
    """All that the stored network files and scenarios say, once read."""
    opened = {}
    for file in sorted(release.folder.glob("*.toml")):
        network = read_network(file.with_name(file.name.replace("-scenario", "")))
        if "-scenario" in file.name:
            opened[file.name] = [
                change.model_dump(exclude_none=True) for change in read_scenario(file, network)
            ]
        else:
            opened[file.name] = {
                table: {key: asdict(value) for key, value in getattr(network, table).items()}
                for table in ("nodes", "links", "chains")
            } | {"sources": len(network.sources), "agent": network.agent.model_dump(mode="json")}
    return json.loads(json.dumps(opened, default=sorted))
