"""The demo of a mesh on the screen: the story line by line, each stage's routes, and all rates at the end."""

import time
from math import sqrt
from statistics import geometric_mean

from voraswap_agent.cli.demo.mesh_story import APART_S, MeshStage, MeshStory
from voraswap_agent.cli.demo.running import counted_rate
from voraswap_agent.cli.views.plan import listed, plain_console, table

_TITLE = "voraswap demo: twelve emulated nodes in a mesh, and an agent on MQTT"


class MeshScreen:
    def __init__(self) -> None:
        self._console = plain_console()
        self._began = time.monotonic()
        self._console.print(_TITLE, style="bold")

    def say(self, news: str) -> None:
        self._console.print(f"{time.monotonic() - self._began:5.1f} s  {news}", soft_wrap=True)

    def show_stage(self, stage: MeshStage) -> None:
        routes = table("chain", "route", "memories", "pairs/s", text_columns=3)
        for chain, plan in sorted(stage.plans.items()):
            routes.add_row(chain, " ".join(plan.route), listed(plan.memories), _rate(stage, chain))
        self._console.print("", routes, "")

    def show_results(self, story: MeshStory) -> None:
        console, stages = self._console, story.stages
        if not story.finished:
            console.print("\nStopped early.")
        if len(stages) < 2:
            return
        console.print("Measured pairs/s, ± one standard error:\n", style="bold")
        chains = sorted({chain for stage in stages for chain in stage.plans})
        results = table("stage", "seconds", *chains)
        for stage in stages:
            results.add_row(stage.title, f"{stage.seconds:.1f}", *(_rate(stage, chain) for chain in chains))
        gain, error = _gain(stages[0], stages[1])
        over = len(story.bench.overdrafts)
        console.print(
            results,
            "",
            f"The planned rates' geometric mean is {gain:.2f} ± {error:.2f} times that of even shares,",
            f"which were simulated apart for {APART_S} s.",
            f"Times that a node was told to run more memories than it has: {over}.",
            sep="\n",
        )


def _gain(even: MeshStage, best: MeshStage) -> tuple[float, float]:
    """The ratio of the geometric means, and its standard error from Poisson counts."""
    counts = [(even.delivered[chain], best.delivered[chain]) for chain in even.plans]
    gain = geometric_mean(ours / theirs for theirs, ours in counts) * even.seconds / best.seconds
    return gain, gain * sqrt(sum(1 / theirs + 1 / ours for theirs, ours in counts)) / len(counts)


def _rate(stage: MeshStage, chain: str) -> str:
    return counted_rate(stage.delivered[chain], stage.seconds) if chain in stage.plans else "-"
