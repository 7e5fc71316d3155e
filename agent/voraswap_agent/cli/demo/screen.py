"""The demo on the screen: a live view on a terminal, plain lines elsewhere, and a table at the end."""

import asyncio
import time
from statistics import fmean

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from voraswap_agent.cli.demo.story import APART_S, T2_S, WORSE_T2_S, Answer, Stage, Story
from voraswap_agent.cli.views.plan import draw_tree, plain_console, table
from voraswap_agent.cli.views.quality import delivery

_TITLE = "voraswap demo: six emulated nodes over 16 km, and an agent that hears them on MQTT"
_FRAME_S = 0.125
_PROGRESS_EVERY_S = 2.0
_RECENT_WINDOWS = 8
_BARS = " ▁▂▃▄▅▆▇█"
_CHART_ROWS = 3
_NEWS_LINES = 3


async def watch(story: Story) -> None:
    """Run the story, and show it while it runs."""
    console = plain_console()
    async with asyncio.TaskGroup() as tasks:
        live = console.is_terminal and not console.is_dumb_terminal
        view = tasks.create_task((_animate if live else _narrate)(story, console))
        await story.run()
        view.cancel()


def show_results(story: Story) -> None:
    console = plain_console()
    if not story.finished:
        console.print("\nStopped early.")
    if not any(stage.windows for stage in story.stages):
        return
    console.print("\nMeasured on the emulated pairs' own states; rates ± one standard error:\n", style="bold")
    console.print(_stages(story))
    if story.finished and story.answer:
        console.print("\n" + "\n".join(_ending(story, story.answer)))


def _stages(story: Story) -> Table:
    results = table("stage", "seconds", "pairs", "pairs/s", "fidelity", "key bit/s")
    for stage in story.stages:
        if (counts := stage.counts).fidelity is not None:
            figures = (f"{stage.seconds:.1f}", str(counts.delivered), stage.rate(), f"{counts.fidelity:.3f}")
            results.add_row(stage.title, *figures, f"{counts.key_bits / stage.seconds:.1f}")
    return results


def _ending(story: Story, answer: Answer) -> list[str]:
    plans = {"the old plan": answer.old, "told the truth": story.informed_plan(), "the new plan": answer.new}
    made = {name: story.on_worse_memories(plan) for name, plan in plans.items()}
    found = answer.new.calibration.summary if answer.new.calibration else answer.new.reason
    refined = f", and made its last plan at {answer.last_s:.1f} s" if answer.last_s > answer.first_s else ""
    return [
        f"T2 fell from {T2_S * 1000:g} to {WORSE_T2_S * 1000:g} ms, and no node said so.",
        f"The agent answered in {answer.first_s:.1f} s{refined}.",
        f"Its finding: {found}.",
        f"On the worse memories, each simulated apart for {APART_S} s:",
        *(
            f"  {name + ':':<16}{delivery(got.delivered / APART_S, got.fidelity, got.key_bits / APART_S)}"
            for name, got in made.items()
        ),
    ]


async def _narrate(story: Story, console: Console) -> None:
    console.print(_TITLE)
    console.print(f"The live page is at {story.page_url}", soft_wrap=True)
    began, told, progress_at = time.monotonic(), 0, _PROGRESS_EVERY_S
    while True:
        elapsed = time.monotonic() - began
        lines, told = story.news[told:], len(story.news)
        if elapsed >= progress_at and story.stages and story.stages[-1].windows:
            progress_at = elapsed + _PROGRESS_EVERY_S
            lines.append(f"  {_so_far(story.stages[-1])}")
        for line in lines:
            console.print(f"{elapsed:5.1f} s  {line}", soft_wrap=True)
        await asyncio.sleep(_FRAME_S)


async def _animate(story: Story, console: Console) -> None:
    with Live(console=console, auto_refresh=False, vertical_overflow="crop") as live:
        while True:
            live.update(_frame(story, console.width), refresh=True)
            await asyncio.sleep(_FRAME_S)


def _frame(story: Story, width: int) -> Group:
    """It fits a terminal of 80 by 24."""
    left_s = max(0, story.end - time.monotonic())
    title = story.stages[-1].title if story.stages else "Starting"
    heading = Text.assemble(
        ("voraswap demo", "bold"), f"  {title}", (f"  {left_s:.0f} s left", "dim"), f"  {story.page_url}"
    )
    news = [Text(line, no_wrap=True, overflow="ellipsis") for line in story.news[-_NEWS_LINES:]]
    if story.plan is None or story.plan.state != "active":
        return Group(heading, "", *news)
    tree = draw_tree(story.plan, width).splitlines()
    padding = [""] * (len(story.plan.links) - len(tree))
    plan = story.plan
    rate = Text(f"{_recent_key_rate(story):3.0f} bit/s of secret key now", "bold green")
    forecast = f"forecast {delivery(plan.pairs_per_s, plan.fidelity, plan.key_bits_per_s)}"
    drawn = Text("\n".join(padding + tree), "cyan")
    return Group(heading, drawn, forecast, "", _stages(story), "", rate, _chart(story, width), *news)


def _so_far(stage: Stage) -> str:
    counts, seconds = stage.counts, stage.seconds
    return delivery(counts.delivered / seconds, counts.fidelity, counts.key_bits / seconds)


def _recent_key_rate(story: Story) -> float:
    return fmean(story.key_rates[-_RECENT_WINDOWS:] or [0])


def _chart(story: Story, width: int) -> Text:
    """Secret key over time, two windows to a column."""
    rates = story.key_rates
    columns = [fmean(rates[at : at + 2]) for at in range(0, len(rates), 2)][-width:]
    steps = len(_BARS) - 1
    heights = [round(_CHART_ROWS * steps * rate / (max(columns) or 1)) for rate in columns]
    rows = (
        "".join(_BARS[min(steps, max(0, height - row * steps))] for height in heights)
        for row in reversed(range(_CHART_ROWS))
    )
    return Text("\n".join(rows), "green")
