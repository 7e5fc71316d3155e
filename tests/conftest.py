"""Fixtures that give a test a real broker, and the rule that CI skips nothing."""

import os

# Before NumPy loads: tests run side by side, and small matrices gain nothing from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

from tests.rigs.brokers import MOSQUITTO, Mosquitto, Observer, embedded
from tests.rigs.networks import chain_text

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"In CI a skipped test is a failure: {report.longrepr}"
    return report


@pytest.fixture
def mosquitto(tmp_path):
    if MOSQUITTO is None:
        pytest.skip("Mosquitto is not installed")
    with Mosquitto(tmp_path) as server:
        yield server


@pytest.fixture
def embedded_url():
    with embedded() as url:
        yield url


@pytest.fixture
def broker_url(embedded_url):
    """For a test that must hold on any broker. VORASWAP_EMBEDDED_BROKER=amqtt runs it on the other one."""
    return embedded_url


@pytest.fixture
def observer(broker_url):
    with Observer(broker_url) as client:
        yield client


@pytest.fixture
def six_node_file(tmp_path):
    path = tmp_path / "six-node.toml"
    path.write_text(chain_text())
    return path
