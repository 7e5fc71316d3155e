"""The demo on the screen: a live view on a terminal, plain lines elsewhere, and a table at the end."""

import asyncio
import time
from statistics import fmean

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from voraswap_agent.cli.demo.story import CHAIN, DAMAGE, UNANSWERED_S, Story
from voraswap_agent.cli.views.plan import draw_tree, listed, plain_console, table

_TITLE = "voraswap demo: six emulated nodes over 125 km, and an agent that hears them on MQTT"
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
    measured = [stage for stage in story.stages if stage.plans and stage.windows]
    if not story.finished:
        console.print("\nStopped early.")
    if not measured:
        return
    results = table("stage", "order", "memories", "seconds", "pairs", "pairs/s", text_columns=3)
    for stage in measured:
        plan = stage.plans[-1]
        figures = (f"{stage.seconds:.1f}", str(stage.pairs), stage.rate())
        results.add_row(stage.title, listed(plan.order), listed(plan.memories), *figures)
    console.print("\nMeasured at the end of the emulated chain, ± one standard error:\n", style="bold")
    console.print(results)
    if story.finished and story.undamaged_plan:
        damaged = story.stages[-1]
        answer = damaged.plans[0]
        console.print(
            f"\nFibre {DAMAGE.link} lost {DAMAGE.extra_loss_db:g} dB, and the agent answered in "
            f"{answer.time - damaged.began:.1f} s.\n"
            f"Its reason: {answer.reason}.\n"
            f"The old plan would deliver {story.unanswered_rate(story.undamaged_plan):.1f} pairs/s there "
            f"(simulated apart, for {UNANSWERED_S} s)."
        )


async def _narrate(story: Story, console: Console) -> None:
    console.print(_TITLE)
    console.print(f"The live page is at {story.page_url}", soft_wrap=True)
    began, told, progress_at = time.monotonic(), 0, _PROGRESS_EVERY_S
    while True:
        elapsed = time.monotonic() - began
        lines, told = story.news[told:], len(story.news)
        if elapsed >= progress_at and story.rates:
            progress_at = elapsed + _PROGRESS_EVERY_S
            lines.append(f"  {_recent_rate(story):.0f} pairs/s")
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
    rate = Text.assemble(
        (f"{_recent_rate(story):3.0f} pairs/s", "bold green"), f"   forecast {story.plan.pairs_per_s:.0f}"
    )
    drawn = Text("\n".join(padding + tree), "cyan")
    return Group(heading, drawn, "", _links(story), "", rate, _chart(story, width), *news)


def _links(story: Story) -> Table:
    links = table("link", "km", "success in the file", "success measured", "link pairs/s")
    for name in story.network.chains[CHAIN].links:
        link, heard = story.network.links[name], story.links.get(name)
        cells, style = ["-", "-"], ""
        if heard and heard.attempts and heard.window_s and heard.successes is not None:
            success = heard.successes / heard.attempts
            cells = [f"{success:.3f}", f"{heard.successes / heard.window_s:.0f}"]
            style = "red" if success < link.success / 2 else ""
        links.add_row(name, f"{link.length_km:g}", f"{link.success:.3f}", *cells, style=style)
    return links


def _recent_rate(story: Story) -> float:
    return fmean(story.rates[-_RECENT_WINDOWS:] or [0])


def _chart(story: Story, width: int) -> Text:
    """Pairs per second over time, two windows to a column."""
    columns = [fmean(story.rates[at : at + 2]) for at in range(0, len(story.rates), 2)][-width:]
    steps = len(_BARS) - 1
    heights = [round(_CHART_ROWS * steps * rate / (max(columns) or 1)) for rate in columns]
    rows = (
        "".join(_BARS[min(steps, max(0, height - row * steps))] for height in heights)
        for row in reversed(range(_CHART_ROWS))
    )
    return Text("\n".join(rows), "green")
