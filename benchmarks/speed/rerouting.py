"""How soon chains go round a dead link, and a request is answered, with a real agent on Mosquitto."""

import random
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from statistics import median

from benchmarks.report import duration, print_table
from benchmarks.speed.reaction import timed
from tests.rigs.brokers import Mosquitto, Observer, wait_for
from tests.rigs.commands import Running
from tests.rigs.meshes import mesh_tables, toml_of
from voraswap_protocol.messages import Instruction
from voraswap_protocol.node.follower import Follower

ROUNDS = 10
# The next fault often comes while the agent is still improving on the last.
PAUSE_S = 1.5


class Nodes:
    """Every node, answering as `Repeater` does, on one connection."""

    def __init__(self, observer):
        self.followers = defaultdict(Follower)
        self._observer = observer
        observer.client.message_callback_add(f"{observer.prefix}/nodes/+/instructions/+", self._obey)

    def _obey(self, client, userdata, message):
        *_, node, _, chain = message.topic.split("/")
        follower, instruction = (
            self.followers[node, chain],
            Instruction.decode(message.payload) if message.payload else None,
        )
        follower.running = follower.wanted(instruction)
        follower.answer(follower.offer(instruction), None)
        client.publish(
            message.topic.replace("/instructions/", "/status/"),
            follower.status(time.time()).encode(),
            1,
            True,
        )

    def run(self, chain, without=None):
        plan = self._observer.latest.get(f"chains/{chain}/plan")
        if not plan or plan["state"] != "active" or without in plan["links"]:
            return False
        parts = [self.followers[node, chain].running for node in plan["route"]]
        return all(part and part.version == plan["version"] for part in parts)


def rows(folder, nodes, chains, goal):
    tables, draw, file = mesh_tables(1000, nodes, chains), random.Random(1), folder / "mesh.toml"
    tables["chains"] = {name: chain | goal for name, chain in tables["chains"].items()}
    file.write_text(toml_of(tables | {"agent": {"requests": True}}))
    times = defaultdict(list)
    with Mosquitto(folder) as broker, Observer(broker.url) as observer:
        lab, start = Nodes(observer), time.perf_counter()
        with Running("run", file, "--broker", broker.url, "--http", "off"):
            wait_for(lambda: sum(map(lab.run, tables["chains"])) > 0.9 * chains, 120)
            times["from the start to nine chains in ten running"].append(time.perf_counter() - start)
            observer.wait(
                "groups/n0/routes", lambda held: all(one["settled"] for one in held["chains"].values()), 300
            )
            times["from the start to the best routes and shares"].append(time.perf_counter() - start)
            for turn in range(ROUNDS):
                time.sleep(PAUSE_S)
                links = {name: observer.latest[f"chains/{name}/plan"]["links"] for name in tables["chains"]}
                link = draw.choice(sorted({link for some in links.values() for link in some}))
                hit, start = [name for name in links if link in links[name]], time.perf_counter()
                observer.publish(f"links/{link}/telemetry", {"up": False})
                wait_for(lambda hit=hit, link=link: all(lab.run(name, link) for name in hit))
                times["from a link's down to all its chains running"].append(time.perf_counter() - start)
                observer.publish(f"links/{link}/telemetry", {"up": True})
                time.sleep(PAUSE_S)
                wish = {
                    "ends": draw.choice(list(tables["chains"].values()))["ends"],
                    "min_pairs_per_s": (5, 1500)[turn % 2],
                    **goal,
                }
                waited, answer = timed(
                    observer, f"chains/app{turn}/request", wish, f"chains/app{turn}/answer", bool
                )
                times[f"from a request to its answer: {answer['state']}"].append(waited)
                observer.client.message_callback_remove(f"{observer.prefix}/chains/app{turn}/answer")
                observer.publish(f"chains/app{turn}/request", b"", retain=True)
                times["baseline: a bare client's round trip"].append(
                    timed(observer, "echo", wish, "echo", bool)[0]
                )
    for name, some in times.items():
        yield (
            f"{nodes} nodes, {chains} chains{' with floors' * bool(goal)}",
            name,
            len(some),
            duration(median(some)),
            duration(max(some)),
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        sizes = (24, 10, {}), (100, 50, {}), (24, 10, {"min_fidelity": 0.85})
        found = (row for size in sizes for row in rows(Path(name), *size))
        print_table("Wall-clock times", ["mesh", "case", "times", "median", "slowest"], found)
