"""How soon the live page is drawn and shows a new plan, and what its readers cost the agent."""

import contextlib
import os
import socket
import tempfile
import threading
import time
from pathlib import Path
from statistics import median
from urllib.parse import urlsplit

import psutil

from benchmarks.report import duration, print_table
from benchmarks.speed.reaction import timed
from tests.rigs.brokers import Mosquitto, Observer
from tests.rigs.browser import chromium, get, serving_agent
from tests.rigs.networks import many_chains_text

DRAWS = 5
CHANGES = 16
PAUSE_S = 0.43
"""No multiple of the page's poll, so that changes meet it at every phase."""

_NOTE_DRAWS = """
    new MutationObserver(() => {
        const version = document.querySelector("#plans time")?.title.split(" ")[1];
        if (version) requestAnimationFrame(() => (drawn[version] ??= [Date.now(), performance.now()]));
    }).observe(document, {subtree: true, childList: true, attributes: true});
    window.drawn = {};
"""


def give_way_to_the_agent():
    """Readers' browsers run on their own machines. Here they get the CPU that the agent leaves."""
    for process in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error, ProcessLookupError):
            for thread in process.threads() if "chrom" in process.name() else ():
                os.setpriority(os.PRIO_PROCESS, thread.id, 19)


@contextlib.contextmanager
def requests_of_ten_pages(url):
    done = threading.Event()

    def ask():
        while not done.wait(0.04):
            get(f"{url}api/state?chain=c0")

    threading.Thread(target=ask, daemon=True).start()
    yield
    done.set()


class Case:
    def __init__(self, agent, observer, browser):
        self.agent, self.observer, self.browser = agent, observer, browser
        self.turn = 0

    def open_page(self):
        page = self.browser.new_page()
        page.add_init_script(_NOTE_DRAWS)
        page.goto(f"{self.agent.url}#c0")
        page.wait_for_selector("#plans time")
        return page

    def drawn(self, page, version):
        """When the page first showed a version: in Unix seconds, and in seconds since it was asked for."""
        while not (times := page.evaluate(f"drawn[{version}]")):
            time.sleep(0.05)
        return [milliseconds / 1000 for milliseconds in times]

    def change_plan(self):
        time.sleep(PAUSE_S)
        self.turn += 1
        counts = {"attempts": 10**6, "successes": 17_800 if self.turn % 2 else 178_000}
        return timed(self.observer, "links/c0l1/telemetry", counts, "chains/c0/plan", bool)

    def first_draws(self):
        version = self.observer.latest["chains/c0/plan"]["version"]
        for _ in range(DRAWS):
            with self.open_page() as page:
                yield self.drawn(page, version)[1]

    def changes_shown(self):
        with self.open_page() as page:
            for turn in range(CHANGES):
                time.sleep(turn * 0.025)
                plan = self.change_plan()[1]
                yield self.drawn(page, plan["version"])[0] - plan["time"]

    def cost(self):
        process = psutil.Process(self.agent.process.pid)
        start, cpu_s = time.monotonic(), sum(process.cpu_times()[:2])
        reactions = [self.change_plan()[0] for _ in range(CHANGES)]
        share = (sum(process.cpu_times()[:2]) - cpu_s) / (time.monotonic() - start)
        return duration(median(reactions)), f"{share:.0%}", f"{process.memory_info().rss / 1e6:.1f} MB"

    def cost_rows(self):
        yield "nobody", *self.cost()
        with requests_of_ten_pages(self.agent.url):
            yield "ten pages' requests, with no browser", *self.cost()
        with contextlib.ExitStack() as readers:
            for _ in range(10):
                readers.enter_context(self.open_page())
            give_way_to_the_agent()
            stalled = readers.enter_context(socket.socket())
            stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            stalled.connect(("127.0.0.1", urlsplit(self.agent.url).port))
            stalled.sendall(b"GET /api/state HTTP/1.1\r\nHost: lab\r\n\r\n" * 1500)
            yield "ten pages, and one that asks 1,500 times and reads nothing", *self.cost()
            yield "the same, as long again", *self.cost()


def main(folder):
    times, costs = [], []
    for chains in (1, 200):
        (file := folder / "network.toml").write_text(many_chains_text(chains, min_interval_s=0.05))
        with (
            Mosquitto(folder) as broker,
            Observer(broker.url) as observer,
            serving_agent(file, broker.url) as agent,
            chromium() as browser,
        ):
            for chain in range(chains):
                observer.wait(f"chains/c{chain}/plan", timeout_s=60)
            case = Case(agent, observer, browser)
            for name, found in (("first draw", case.first_draws()), ("new plan shown", case.changes_shown())):
                found = list(found)
                times.append((chains, name, duration(median(found)), duration(max(found))))
            costs += [(chains, *row) for row in case.cost_rows()]
    print_table("The page in Chromium", ["chains", "case", "median", "worst"], times)
    print_table(
        "What readers cost", ["chains", "readers", "telemetry to plan", "agent's CPU", "memory"], costs
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
