"""Chromium, kept off the network, and an agent that serves its page on a free port."""

import contextlib
import json
import shutil
import urllib.error
import urllib.request

from playwright.sync_api import sync_playwright

from tests.rigs.commands import Running
from tests.rigs.networks import chain_text

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@contextlib.contextmanager
def chromium():
    with (
        sync_playwright() as driver,
        driver.chromium.launch(executable_path=CHROMIUM, args=_FLAGS) as browser,
    ):
        yield browser


@contextlib.contextmanager
def serving_agent(file, broker_url, http="127.0.0.1:0"):
    """A running agent, with its page's address as `url`."""
    with Running("run", file, "--broker", broker_url, "--http", http) as agent:
        agent.url = agent.wait_log("Serving the live page")["url"]
        yield agent


def usable_chain_text(**goal):
    """The six-node chain on hardware that can give key, with these keys in its chain's table."""
    text = chain_text(coherence_s=0.1, pins=goal)
    return text.replace("[defaults]", "[defaults]\nfidelity = 0.99")


def get(url):
    """The status and the text of an answer."""
    try:
        answer = _DIRECT.open(url, timeout=20)
    except urllib.error.HTTPError as error:
        answer = error
    with answer:
        return answer.status, answer.read().decode()


def state_of(url, query=""):
    return json.loads(get(f"{url}api/state{query}")[1])
