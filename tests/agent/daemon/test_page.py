"""The live page, in Chromium."""

import contextlib
import re
import signal
from itertools import pairwise

import pytest
from playwright.sync_api import expect

from tests.rigs.brokers import Observer, embedded, wait_for
from tests.rigs.browser import CHROMIUM, chromium, get, serving_agent, state_of, usable_chain_text
from tests.rigs.commands import Running, voraswap
from tests.rigs.meshes import ladder, toml_of
from tests.rigs.networks import SIX_NODE_KM, chain_text, many_chains_text, noisy_text, sure_swaps_text
from voraswap_protocol.topics import Kind, Topics

MARKUP = "<img src=x onerror=alert(1)>"
DEGRADED = {"attempts": 100_000, "successes": 1800}

PLAN_IS_ON_THE_CURVE = """() => {
    const { cx, cy } = document.querySelector("#curve .plan");
    const dot = new DOMPoint(cx.baseVal.value, cy.baseVal.value);
    return document.querySelector("#curve .keyed").isPointInStroke(dot);
}"""

expect.set_options(timeout=30_000)


@pytest.fixture
def page():
    """Playwright runs an event loop, which must be gone before the next test starts its own."""
    if CHROMIUM is None:
        pytest.skip("Chromium is not installed")
    with chromium() as browser:
        page, faults = browser.new_page(), []
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("console", lambda line: "Failed to load" in line.text or faults.append(line.text))
        yield page
        assert faults == []


@pytest.fixture
def start(tmp_path):
    """Starts an agent on a file's text, and gives it with an observer. Ask for it before `page`."""
    with embedded() as url, contextlib.ExitStack() as stack:

        def start(text):
            (file := tmp_path / "lab.toml").write_text(text)
            return stack.enter_context(serving_agent(file, url)), stack.enter_context(Observer(url))

        yield start


def test_it_draws_the_chain_to_length_and_follows_a_change_of_plan(start, page):
    agent, observer = start(chain_text())
    fetched = []
    page.on("request", lambda request: fetched.append(request.url))
    assert "default-src 'none'" in page.goto(agent.url).headers["content-security-policy"]
    expect(page.locator(".memories text")).to_have_text(list("42424"))
    expect(page.locator("#caveats")).to_contain_text(re.compile("not entangled.*taken as perfect"))
    expect(page.locator("#separable")).to_be_visible()
    expect(page.locator(".arc")).to_have_count(4)
    xs = [float(circle.get_attribute("cx")) for circle in page.locator(".station circle").all()]
    assert [(b - a) / (xs[-1] - xs[0]) * 125 for a, b in pairwise(xs)] == pytest.approx(SIX_NODE_KM)
    observer.publish("links/r1-r2/telemetry", DEGRADED)
    expect(page.locator("#why")).to_contain_text("r1-r2: success fell")
    expect(page.locator("#plans tbody tr")).to_have_count(2)
    expect(page.locator("#links tr", has_text="r1-r2")).to_contain_text("±")
    expect(page.locator(".fibre.bottleneck")).to_contain_text("bottleneck")
    assert all(url.startswith(agent.url) for url in fetched)


def test_a_chain_for_key_shows_its_plan_on_the_curve_and_where_fidelity_is_lost(start, page):
    agent, observer = start(usable_chain_text(objective="key", min_fidelity=0.85))
    plan = observer.wait("chains/main/plan")
    page.goto(agent.url)
    expect(page.locator("#curve .keyed")).to_have_attribute("d", re.compile("L"))
    assert page.evaluate(PLAN_IS_ON_THE_CURVE)
    expect(page.locator("#curve")).to_contain_text("floor 0.85")
    expect(page.locator(".readings")).to_contain_text(f"{plan['fidelity']:.3f}")
    lost = [float(cell) for cell in page.locator("#losses td.figure").all_inner_texts()]
    assert sum(lost) == pytest.approx(1 - plan["fidelity"], abs=0.004)
    expect(page.locator("#nodes tr", has_text="r2")).to_contain_text(f"{plan['cutoffs_s'][1] * 1000:.3g} ms")
    expect(page.locator("main")).not_to_contain_text("even & balanced")
    expect(page.locator("#caveats li, #separable")).to_have_count(0)


def test_fidelity_and_key_are_plotted_and_a_noisy_link_is_a_trouble(start, page):
    agent, observer = start(usable_chain_text(min_fidelity=0.8))
    plan = observer.wait("chains/main/plan")
    observer.publish("links/r1-r2/telemetry", {"fidelity": 0.92})
    page.goto(agent.url)
    expect(page.locator("#fidelity-chart")).to_contain_text("Not measured")
    tests = {"tests_x": 1000, "errors_x": 50, "tests_z": 1000, "errors_z": 20}
    expect(page.locator("#links tr", has_text="r1-r2")).to_contain_text("noisy")
    observer.publish("chains/main/telemetry", {"window_s": 0.5, "delivered": 20, **tests})
    for line in ("#fidelity-chart .measured", "#fidelity-chart .floor", "#key-chart .measured"):
        expect(page.locator(line)).to_have_attribute("d", re.compile(r"^M[\d. MLHVh]+$"))
    expect(page.locator(".readings")).to_contain_text(re.compile("measured 0.940.*measured 23"))
    expect(page.locator("#health")).to_have_text("In trouble")
    expect(page.locator("#plans tbody tr").last).to_contain_text(f"{plan['fidelity']:.3f}")
    assert 'voraswap_link_noisy{link="r1-r2"} 1' in get(f"{agent.url}metrics")[1]


def test_a_calibration_and_its_suspects_show_as_text_on_the_page_the_map_and_the_metrics(start, page):
    """The agent stands by for a leader that the test plays, so that the calibration is the test's own."""
    text = usable_chain_text().replace('"r2"', f'"{MARKUP}"')
    agent, observer = start(text)
    learnt = {"t2_factor": 0.58, "t2_factor_error": 0.04, "tests": 12_000, "suspects": [MARKUP]}
    learnt |= {"summary": f"the noise seems to be at {MARKUP}", "extra_swap_s": 0.0003}
    plan = observer.wait("chains/main/plan")

    def follows():
        observer.publish("agents/0/status", {"online": True, "chains": ["main"], "leading": ["main"]})
        observer.publish("chains/main/plan", plan | {"version": plan["version"] + 1, "calibration": learnt})
        return state_of(agent.url)["chain"]["calibration"]

    def shows(selector, words):
        wait_for(lambda: follows() and words in " ".join(page.locator(selector).all_inner_texts()))

    page.goto(agent.url)
    shows("#calibration p", f"The noise seems to be at {MARKUP}.")
    shows("#factors", "× 0.58 ± 0.04")
    shows("#factors", "+ 0.300 ms")
    shows("#nodes td.name", "suspect")
    assert fits_a_phone(page)
    page.goto(f"{agent.url}#/map")
    shows("#faults", f"node {MARKUP}: suspected of noise")
    expect(page.locator("#panel img")).to_have_count(0)
    for series in ('calibration_ratio{chain="main",figure="t2"} 0.58', f'node_suspect{{node="{MARKUP}"}} 1'):
        wait_for(lambda series=series: follows() and series in get(f"{agent.url}metrics")[1])


def test_markup_in_a_name_or_a_refusal_stays_text(start, page):
    text = chain_text().replace('"r2"', f'"{MARKUP}"').replace("chains.main", 'chains."<b>#?&%"')
    agent, observer = start(text.replace("[agent]", "[agent]\nrollout_timeout_s = 0.1"))

    def topic(kind, *names):
        return Topics().of(kind, *names).removeprefix("voraswap/v1/")

    status, instruction = (topic(kind, MARKUP, "<b>#?&%") for kind in (Kind.NODE_STATUS, Kind.INSTRUCTION))
    active = observer.wait(instruction)["active"]["version"]
    observer.publish(status, {"active": active})
    page.goto(f"{agent.url}#%3Cb%3E%23%3F%26%25")
    expect(page.locator("#nodes tr", has_text=MARKUP)).to_contain_text("in step")
    observer.publish("links/r3-r4/telemetry", DEGRADED)
    offer = observer.wait(instruction, lambda held: held["next"])["next"]["version"]
    reason = "<script>alert(2)</script>"
    observer.publish(status, {"active": active, "refused": {"version": offer, "reason": reason}})
    expect(page.locator("#nodes q")).to_have_text(reason)
    expect(page.locator("#troubles")).to_contain_text(f"{MARKUP} refuses: {reason}")
    expect(page.locator("h1")).to_have_text("<b>#?&%")
    expect(page.locator("#panel img, #panel script, #alarm p")).to_have_count(0)


def test_it_says_when_it_has_lost_the_agent_and_recovers(start, page):
    agent, _ = start(chain_text())
    page.goto(agent.url)
    expect(page.locator("#agent")).to_contain_text("live")
    agent.process.send_signal(signal.SIGSTOP)
    expect(page.get_by_role("alert")).to_contain_text("Lost the agent")
    agent.process.send_signal(signal.SIGCONT)
    expect(page.locator("#agent")).to_contain_text("live")
    assert agent.stop() == 0
    expect(page.get_by_role("alert")).to_contain_text("Lost the agent")


def test_of_200_chains_the_halted_one_comes_first_and_any_can_be_found(start, page):
    agent, observer = start(many_chains_text(200, refine=False))
    observer.wait("chains/c0/plan")
    observer.publish("links/c77l2/telemetry", {"up": False})
    page.goto(f"{agent.url}#gone")
    expect(page.get_by_role("alert")).to_contain_text("no chain “gone”")
    expect(page.locator("#chains a")).to_have_count(200)
    expect(page.locator("#chains a").first).to_contain_text("halted · link c77l2 is down")
    expect(page.locator(".fibre.down")).to_contain_text("down")
    page.get_by_label("Find a chain").fill("C199")
    page.locator("#chains a").click()
    expect(page.locator("h1")).to_have_text("c199")


@pytest.mark.parametrize("lengths", [[20], [0.01, 40] * 8])
def test_on_a_phone_nothing_sticks_out_and_no_names_collide(start, page, lengths):
    agent, _ = start(chain_text(lengths, coherence_s=0.1).replace('"r3"', f'"{"a-long-name-" * 9}"'))
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(agent.url)
    expect(page.locator(".diagram .memories")).to_have_count(len(lengths))
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    boxes = [name.bounding_box() for name in page.locator(".station text").all()]
    assert all(left["x"] + left["width"] <= right["x"] for left, right in pairwise(boxes))


def test_the_demo_keeps_one_page_and_its_history_through_its_stages(page):
    with Running("demo", "--seconds", 20) as demo:
        page.goto(wait_for(lambda: re.search(r"page is at (\S+)\n", demo.stdout), 60)[1], timeout=60_000)
        expect(page.locator("#plans")).to_contain_text("objective changed")
        expect(page.locator("#plans")).to_contain_text(re.compile("behaves as if.*The first plan"))
        expect(page.locator(".chart .delivered")).to_have_attribute("d", re.compile("L"))
        assert demo.process.wait(120) == 0


def test_a_phone_shows_a_links_loss_and_a_down_node_is_not_in_step(start, page):
    agent, observer = start(chain_text())
    observer.publish("nodes/r2/status/main", {"active": observer.wait("chains/main/plan")["version"]})
    observer.publish("links/r1-r2/telemetry", DEGRADED)
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(agent.url)
    expect(page.locator("#links td", has_text="dB")).to_be_visible()
    assert page.locator("#links").evaluate("table => table.scrollWidth <= table.parentNode.clientWidth")
    observer.publish("nodes/r2/telemetry", {"up": False})
    expect(page.locator("#nodes tr", has_text="r2").locator(".words")).to_have_text("down")


def fits_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 740})
    wait_for(lambda: page.evaluate("document.documentElement.scrollWidth") <= 360)
    return page.locator("#links").evaluate("table => table.scrollWidth <= table.parentNode.clientWidth")


def status_of(agent):
    arguments = agent.process.args
    return voraswap("status", "--broker", arguments[arguments.index("--broker") + 1]).stdout


def test_rounds_and_a_dead_links_least_loss_show_wherever_an_operator_looks(start, page):
    agent, observer = start(noisy_text(purify=[2, 0, 1]))
    page.goto(agent.url)
    expect(page.locator(".diagram .rounds")).to_have_text(["purified twice", "purified once"])
    expect(page.locator("#links tr", has_text="r2-bob")).to_contain_text("purified once")
    expect(page.locator("#plans")).to_contain_text("rounds of purification 2, 0, 1")
    assert fits_a_phone(page)
    expect(page.locator(".diagram .rounds")).to_have_text(["2 rounds", "1 round"])
    assert 'purification_rounds{chain="main",link="alice-r1"} 2' in get(f"{agent.url}metrics")[1]
    assert [2, 0, 1] in [line.get("purify") for line in agent.logged("")]
    observer.publish("links/r1-r2/telemetry", {"attempts": 10_000_000, "successes": 0})
    expect(page.locator("#links tr", has_text="r1-r2")).to_contain_text("≥")
    wait_for(lambda: "r1-r2 at least +" in (shown := status_of(agent)) and "purify 2,0,1" in shown)


def test_swapping_as_soon_as_possible_shows_no_tree_or_order_anywhere(start, page):
    agent, _ = start(sure_swaps_text(asap=True))
    page.goto(agent.url)
    expect(page.locator("#plans")).to_contain_text("swaps as soon as possible")
    expect(page.locator(".diagram .memories")).to_have_count(7)
    expect(page.locator(".arc, .turn, .rounds")).to_have_count(0)
    expect(page.locator("main")).not_to_contain_text(re.compile("bottleneck|swap tree|balanced", re.I))
    assert fits_a_phone(page)
    assert 'voraswap_chain_asap{chain="main"} 1' in get(f"{agent.url}metrics")[1]
    assert "asap" in [line.get("order") for line in agent.logged("")]
    assert "order asap" in status_of(agent)


def test_the_map_follows_a_request_and_its_reroute_and_keeps_names_as_text(start, page):
    tables = ladder(requests=True) | {"chains": {}}
    tables["links"].append({"between": ["b", MARKUP], "length_km": 10})
    agent, observer = start(toml_of(tables))
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(agent.url)
    expect(page.locator("#map .span.idle")).to_have_count(6)
    expect(page.locator("#agent")).to_contain_text("leading")
    observer.publish("chains/<b>app/request", {"ends": ["a", MARKUP]}, retain=True)
    expect(page.locator("#requests")).to_contain_text(re.compile("<b>app.*<img.*accepted"))
    expect(page.locator("#map .span.used")).to_have_count(3)
    observer.publish("links/a-t/telemetry", {"up": False})
    expect(page.locator("#reroutes")).to_contain_text("link a-t is down")
    expect(page.locator("#map .sign.down")).to_have_count(1)
    page.locator("#map [data-node=u]").click()
    expect(page.locator("#holdings tr", has=page.locator("mark"))).to_contain_text("<b>app ×")
    page.locator("#chains a").click()
    expect(page.locator("#choice")).to_contain_text(f"a – u – v – b – {MARKUP}")
    expect(page.locator("#map .route.chosen")).to_have_count(1)
    page.get_by_label("Zoom in").click()
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    expect(page.locator("#panel img")).to_have_count(0)
    page.get_by_text("Open its page").click()
    expect(page.locator("h1")).to_have_text("<b>app")
    observer.publish("chains/<b>app/request", b"", retain=True)
    expect(page.locator("#alarm")).to_contain_text("serves no chain")
    expect(page.locator("#choice")).to_contain_text("No chain runs")
