"""Seeded generators of bad messages and files, and of well-formed ones with extreme figures."""

import json
import re
from pathlib import Path
from random import Random

from tests.rigs.networks import chain_network, chain_text
from tests.rigs.virtual import Lab
from voraswap_agent.core.control.replay import replay
from voraswap_protocol.errors import InputError
from voraswap_protocol.network_file import read_network
from voraswap_protocol.recording import read_recording
from voraswap_protocol.topics import Kind
from voraswap_testbed import read_scenario

EXAMPLES = Path(__file__).parents[3] / "examples"
FORGERY = '\x1b[2J\x9b31m\r\n{"level": "info", "event": "forged"}\u2028\u202e'

# None of these is a count, a version or a truth value, in JSON.
WRONG_VALUES = [
    *("-1", "-1e300", "1e999", "NaN", "-Infinity", "2.5", '"32,5"', '""', '"many"', '"\\ud800"', "[]", "[1]"),
    *("[" * 300 + "]" * 300, "9" * 5000, "0x10", "1,5", "'1'", json.dumps(FORGERY), '{"Up": {"a": 1e999}}'),
]
WRONG_TOML = [
    *("nan", "-inf", "[]", "{}", "[[1]]", "{a.b = 1}", "1979-05-27", "07:32:00", '""', "32,5", "3 km", "“a”"),
    *("[0x" + "f" * 5000 + "]", "9" * 5000, "[" * 2000, json.dumps("x" * 300), '"\\ud800"', "'''", ""),
]


def bad_messages(lab, random):
    """Endless (topic, payload) pairs over every kind of topic. Each is wrong by construction."""
    link = {"time": 1, "attempts": 9000, "successes": 1, "memory_seconds": 0.5, "up": False}
    node = {"swaps": 9000, "swap_successes": 1, "memories": 2, "coherence_s": 0.002, "up": False}
    status = {"active": 2**50, "ready": 1, "refused": {"version": 1, "reason": FORGERY}}
    plan = lab.plan() | {"version": 2**50}
    instruction = lab.held("nodes/r1/instructions/main")
    instruction["active"]["version"] = 2**50
    rival = {"online": True, "chains": ["main"], "leading": ["main"]}
    # Each would change the plan or the leader, were it taken.
    samples = [
        (Kind.LINK_TELEMETRY, "r1-r2", link, ["attempts", "successes", "up"]),
        (Kind.NODE_TELEMETRY, "r1", node, ["swaps", "swap_successes", "memories", "up"]),
        (Kind.CHAIN_TELEMETRY, "main", {"delivered": 3}, ["delivered"]),
        (Kind.NODE_STATUS, "r1", status, ["active", "ready", "version"]),
        (Kind.INSTRUCTION, "r1", instruction, ["version", "rank", "memories"]),
        (Kind.PLAN, "main", plan, ["version", "state", "optimal"]),
        (Kind.AGENT_STATUS, "a", rival, ["online"]),
        (Kind.REQUEST, "app", {"ends": ["alice", "bob"], "until": 1}, ["ends"]),
        (Kind.ANSWER, "app", {"state": "accepted", "kept": False}, ["state", "kept"]),
        (
            Kind.ROUTES,
            "alice",
            {"time": 1, "down": [{"owner": "node", "name": "r1", "by": "telemetry"}]},
            ["owner"],
        ),
        (Kind.SYNC, "a", {"up": False}, ["up"]),
    ]
    assert {sample[0] for sample in samples} == set(Kind)
    texts = [
        (lab.topics.of(kind, name, "main"), json.dumps(body), keys) for kind, name, body, keys in samples
    ]
    while True:
        topic, text, keys = random.choice(texts)
        way = random.randrange(8)
        if way == 0:
            yield _wrong_topic(topic, random), text.encode()
        elif way == 1:
            yield topic, text[: random.randrange(1, len(text))].encode()
        elif way == 2:
            at = random.randrange(len(text))
            yield topic, text[:at].encode() + b"\xff" + random.randbytes(random.randrange(40))
        elif way == 3:
            yield topic, random.choice([f"[{text}]", text * 2, json.dumps(text), "null", FORGERY]).encode()
        else:
            key = random.choice(keys)
            spelt = key.upper() if topic.endswith("telemetry") and way == 4 else key
            before, after = re.split(rf'"{key}": [^,}}]+', text, maxsplit=1)
            yield topic, f'{before}"{spelt}": {random.choice(WRONG_VALUES)}{after}'.encode()


def _wrong_topic(topic, random):
    levels = topic.split("/")
    junk = random.choice(["", "%", "%ff%00", "%1B%5B2J", FORGERY, "é" * 999, str(random.random())])
    # Any name is a right one for an agent, or for a node that has left the route.
    at = random.choice([0, 1, 2, 4, len(levels) - 1, 3 if topic.endswith("telemetry") else 2])
    return "/".join([*levels[:at], junk, *levels[at + 1 :]])


def flood(count, seed=0):
    """Send bad messages to a leading agent, a thousand a second. Returns it, and the plan before them."""
    lab = Lab(chain_network())
    agent = lab.start_agent()
    lab.run(3)
    before = lab.plan()
    messages = bad_messages(lab, Random(seed))
    for number in range(count):
        topic, payload = next(messages)
        agent.carry_out(agent.controller.receive(topic, payload, lab.now, retained=number % 50 == 0))
        if number % 100 == 0:
            lab.run(0.1)
    lab.run(12)
    return agent, before


def damaged(text, random, values):
    """A file's bytes after one to three accidents. Some accidents leave a file that is still right."""
    lines = text.splitlines()
    for _ in range(random.randint(1, 3)):
        at, way = random.randrange(len(lines)), random.randrange(8)
        if way == 0:
            lines.insert(at, random.choice([*lines, FORGERY, "a." * 3000 + "a = 1"]))
        elif way == 1:
            lines[at] = lines[at][: random.randrange(len(lines[at]) + 1)]
        elif found := list(re.finditer(r'"[^"]*"|[\w.]+', lines[at])):
            start, end = random.choice(found).span()
            lines[at] = lines[at][:start] + random.choice(values) + lines[at][end:]
    encoding = random.choice(["utf-8"] * 4 + ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
    data = bytearray(random.choice(["\n", "\r\n"]).join(lines).encode(encoding, "replace"))
    if data and random.random() < 0.2:
        at = random.randrange(len(data))
        data[at : at + random.choice([0, 1, len(data)])] = random.randbytes(random.randrange(4))
    return data


def refusals(folder, seed=0):
    """Endless refusals of damaged files of all three kinds. Anything else that a reader raises escapes."""
    random, network = Random(seed), chain_network(refine=False)
    pins = {"order": ["r1", "r2"], "memories": [2, 2, 2], "slot_s": 0.001}
    whole = chain_text([9, 9, 9], pins=pins, prefix="lab", broker="mqtt://127.0.0.1:1", http="off", id="a")
    toml = [*WRONG_TOML, *WRONG_VALUES, "0x" + "f" * 5000, "0", "true", "1e-320"]

    def recording(path):
        records = list(read_recording(path))
        if random.random() < 0.002:
            list(replay(network, records))

    line = (EXAMPLES / "six-node-recording.jsonl").read_text().splitlines()[0]
    kinds = [
        (whole, toml, read_network),
        ((EXAMPLES / "six-node-scenario.toml").read_text(), toml, lambda path: read_scenario(path, network)),
        (line, WRONG_VALUES, recording),
    ]
    path = folder / "damaged"
    while True:
        text, values, read = random.choice(kinds)
        # Writing over a file makes some file systems wait for the disk.
        path.unlink(missing_ok=True)
        path.write_bytes(damaged(text, random, values))
        try:
            read(path)
        except InputError as error:
            yield str(error)


EXTREMES = {
    "memories": [2, 3, 7, 1000, 1_000_000],
    "coherence_s": [1e-300, 1e-9, 0.01, 1, 1e9],
    "swap_success": [0, 5e-324, 1e-300, 1e-9, 0.5, 1],
    "success": [0, 5e-324, 1e-300, 1e-9, 0.1, 1 - 1e-16, 1],
    "attempt_rate_hz": [5e-324, 1e-300, 1e-3, 1000, 1e12],
    "length_km": [0, 1e-300, 1e-6, 20, 1e9],
    "slot_s": [5e-324, 1e-300, 1e-3, 1e9],
}


def extreme_text(random):
    """A network file with figures from the ends of their ranges."""

    def keys(*names):
        return "".join(
            f"{name} = {random.choice(EXTREMES[name])}\n" for name in names if random.random() < 0.4
        )

    route = [f"n{number}" for number in range(random.randint(2, 5))]
    text = (
        "[defaults]\nmemories = 6\ncoherence_s = 0.01\n"
        if random.random() < 0.5
        else (f"[defaults]\nmemories = {random.choice(EXTREMES['memories'])}\ncoherence_s = 1e9\n")
    )
    text += keys("success", "attempt_rate_hz", "swap_success")
    text += f"[nodes.{random.choice(route)}]\n" + keys("memories", "coherence_s", "swap_success")
    for number in range(len(route) - 1):
        text += f"[[links]]\nbetween = {route[number : number + 2]}\n{keys('length_km') or 'length_km = 9'}\n"
        text += keys("success", "attempt_rate_hz")
    return text + f"[chains.main]\nroute = {route}\n" + keys("slot_s")


def extreme_telemetry(network, random):
    """A topic and a well-formed message with figures from the ends of their ranges."""
    trials = random.choice([0, 1, 1000, 2**31, 2**53])
    hits = random.choice([0, min(1, trials), trials // 2, max(trials - 1, 0), trials])
    if random.random() < 0.5:
        seconds = random.choice([0, 5e-324, 1e-300, 2e-12, 1, 1e4, 9.9e8, 1e308])
        message = {"attempts": trials, "successes": hits, "memory_seconds": seconds}
        return f"links/{random.choice(list(network.links))}/telemetry", message
    message = {
        name: random.choice(EXTREMES[name]) for name in ("memories", "coherence_s") if random.random() < 0.3
    }
    return f"nodes/{random.choice(list(network.nodes))}/telemetry", message | {
        "swaps": trials,
        "swap_successes": hits,
    }
