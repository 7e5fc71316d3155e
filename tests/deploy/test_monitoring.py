"""The alerts, the dashboard and the manual's table, held against the agent and a real Prometheus."""

import json
import re
import shutil
import subprocess
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import pytest
import yaml

from tests.rigs.brokers import free_port, wait_for
from tests.rigs.browser import usable_chain_text
from tests.rigs.commands import Running
from tests.rigs.networks import chain_network
from voraswap_agent.daemon.service import Service
from voraswap_protocol.mqtt.broker import Broker

ROOT = Path(__file__).parents[2]
PROMETHEUS = ROOT / "deploy/prometheus"
MANUAL = (ROOT / "docs/guides/operations.md").read_text()
DASHBOARD = (ROOT / "deploy/grafana/dashboard.json").read_text()
ALERTS = (PROMETHEUS / "alerts.yml").read_text()
RULES = yaml.safe_load(ALERTS)["groups"][0]["rules"]
ODD_NAME = "<img src=x onerror=alert(1)>"

needs_prometheus = pytest.mark.skipif(not shutil.which("prometheus"), reason="Prometheus is not installed")


@pytest.fixture
def exposed():
    """A leader's metrics."""
    service = Service(chain_network(), Broker.parse(f"mqtt://127.0.0.1:{free_port()}"))
    service.controller.chains["main"].set_leading(True, service.now())
    return service.metrics.render().decode()


def promtool(*arguments, **keywords):
    done = subprocess.run(["promtool", *arguments], capture_output=True, text=True, **keywords)
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_metric_and_label_that_the_alerts_and_the_dashboard_name_exists(exposed):
    queries = ALERTS + DASHBOARD.replace('\\"', '"')
    named = set(re.findall(r'voraswap_\w+|(?:kind|outcome)="\w+"', queries))
    assert len(named) > 15
    assert named <= set(re.findall(r'voraswap_\w+|\w+="\w+"', exposed))


def test_the_manual_lists_every_metric_and_alert_and_no_other(exposed):
    metrics = set(re.findall(r"# TYPE (voraswap_\w+)(?<!_created) ", exposed))
    assert set(re.findall(r"^\| `(voraswap_\w+)", MANUAL, re.MULTILINE)) == metrics
    listed = re.findall(r"^\| `(Voraswap\w+)` \| (\w+) \| (\d+) min", MANUAL, re.MULTILINE)
    assert listed == [(rule["alert"], rule["labels"]["severity"], rule["for"][:-1]) for rule in RULES]


@needs_prometheus
def test_the_metrics_follow_the_conventions_of_prometheus(exposed):
    promtool("check", "metrics", input=exposed)


@needs_prometheus
def test_each_alert_fires_when_its_time_is_up_and_not_before():
    promtool("test", "rules", PROMETHEUS / "alerts_test.yml")
    tested = set(re.findall(r"alertname: (\w+)", (PROMETHEUS / "alerts_test.yml").read_text()))
    assert tested == {rule["alert"] for rule in RULES}


@pytest.fixture
def query(tmp_path, embedded_url):
    """Asks a Prometheus, on the shipped settings but quicker, that scrapes an emulated chain's agent."""
    network, agent, server = tmp_path / "lab.toml", f"127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"
    network.write_text(usable_chain_text(min_fidelity=0.8).replace('"r1"', json.dumps(ODD_NAME)))
    settings = (PROMETHEUS / "prometheus.yml").read_text().replace("agent:8640", agent)
    (tmp_path / "prometheus.yml").write_text(settings.replace("scrape_interval: 5s", "scrape_interval: 1s"))
    shutil.copy(PROMETHEUS / "alerts.yml", tmp_path)
    opener = build_opener(ProxyHandler({}))

    def ask(expression):
        with opener.open(f"http://{server}/api/v1/query?{urlencode({'query': expression})}") as answer:
            return json.load(answer)["data"]["result"]

    log = tmp_path / "log"
    command = ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    with (
        Running("run", network, "--broker", embedded_url, "--http", agent),
        Running("emulate", network, "--broker", embedded_url),
        log.open("w") as errors,
        subprocess.Popen(
            [*command, f"--web.listen-address={server}"], cwd=tmp_path, stderr=errors
        ) as process,
    ):
        try:
            wait_for(lambda: "Server is ready" in log.read_text(), 60)
            yield ask
        finally:
            process.kill()


@needs_prometheus
def test_a_real_prometheus_has_data_for_every_panel_and_no_alarm_for_a_healthy_chain(query):
    wait_for(lambda: query("rate(voraswap_chain_delivered_pairs_total[1m]) > 0"), 90)
    assert ODD_NAME in [series["metric"]["node"] for series in query("voraswap_node_up")]
    for panel in json.loads(DASHBOARD)["panels"]:
        for target in panel["targets"]:
            expression = re.sub(r"\$\w+", ".*", target["expr"].replace("$__rate_interval", "1m"))
            wait_for(lambda expression=expression: query(expression))
    # The first seconds may show a trouble, which is what each rule's wait is for.
    wait_for(lambda: not any(query(rule["expr"]) for rule in RULES), 60)
