"""The unit, the image, the Compose file and the manifest, as far as they can be checked without an engine."""

import getpass
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

from tests.rigs.brokers import MOSQUITTO, free_port, listens, wait_for
from tests.rigs.commands import Running, voraswap

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_finds_no_fault_in_the_unit_and_rates_it_well_confined(tmp_path):
    unit = tmp_path / "voraswap.service"
    text = (DEPLOY / unit.name).read_text().replace("/opt/voraswap/bin", str(Path(sys.executable).parent))
    # The test needs no such command, but systemd looks for it.
    unit.write_text(text.replace("/bin/kill", shutil.which("true")))
    verified = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    # A key that systemd does not know is only a warning.
    assert verified.returncode == 0 and unit.name not in verified.stderr, verified.stderr
    rating = ["systemd-analyze", "security", "--offline=true", "--threshold=20", unit]
    rated = subprocess.run(rating, capture_output=True, text=True)
    assert rated.returncode == 0, rated.stdout + rated.stderr


def test_the_image_is_given_every_package_and_does_not_run_as_root():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    copied = {name for line in re.findall(r"^COPY (\w.*) \S+$", DOCKERFILE, re.M) for name in line.split()}
    assert copied >= {project["project"]["readme"], *(package.split("/")[0] for package in packages)}
    assert copied == set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.M))
    assert int(re.findall(r"^USER (\d+)", DOCKERFILE, re.M)[-1]) > 0


@pytest.mark.parametrize("name", SERVICES)
def test_a_compose_service_keeps_to_loopback_has_no_default_password_and_finds_its_files(name):
    service = SERVICES[name]
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
    for key, value in service.get("environment", {}).items():
        assert "PASSWORD" not in key or re.fullmatch(r"\$\{\w+:\?.*\}", value)
    assert all((DEPLOY / mount.split(":")[0]).exists() for mount in service["volumes"] if mount[0] == ".")


@pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed")
def test_the_commands_of_the_compose_file_steer_a_chain_behind_a_password(tmp_path):
    port, http, settings = free_port(), free_port(), tmp_path / "mosquitto.conf"

    def moved(text):
        text = re.sub(r"/tmp/|/mosquitto/(config|data)/", f"{tmp_path}/", text)
        return text.replace("/etc/voraswap", str(ROOT / "examples")).replace("$$", "$")

    text = moved((DEPLOY / "compose/mosquitto.conf").read_text()).replace("1883", f"{port} 127.0.0.1")
    settings.write_text(f"user {getpass.getuser()}\n{text}")
    commands = {name: list(map(moved, service.get("command", ()))) for name, service in SERVICES.items()}
    variables = {"BROKER_PASSWORD": "a $ecret", "PATH": f"{Path(MOSQUITTO).parent}:/usr/bin:/bin"}
    login = {"VORASWAP_BROKER": f"mqtt://127.0.0.1:{port}", "VORASWAP_PASSWORD": "a $ecret"}
    probe = re.search(r'CMD \["python", "-c", "(.*)"\]', DOCKERFILE)[1].replace("8640", str(http))
    with subprocess.Popen(commands["mosquitto"], env=variables, stderr=subprocess.DEVNULL) as broker:
        try:
            wait_for(lambda: listens(port))
            with (
                Running(*commands["agent"], VORASWAP_HTTP=f"127.0.0.1:{http}", **login) as agent,
                Running(*commands["emulator"], **login) as emulator,
            ):
                agent.wait_log("Activated a plan", 60)
                emulator.wait_log("Switched", 60)
                assert subprocess.run([sys.executable, "-c", probe]).returncode == 0
            assert "login" in voraswap("status", "--broker", login["VORASWAP_BROKER"]).stderr
        finally:
            broker.kill()


def test_the_manifest_runs_two_replicas_of_this_version_on_one_broker_with_probes():
    deployment, *_ = yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text())
    (container,) = deployment["spec"]["template"]["spec"]["containers"]
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert (deployment["spec"]["replicas"], container["image"]) == (2, f"voraswap:{version}")
    assert "VORASWAP_BROKER" in [variable["name"] for variable in container["env"]]
    assert f"VORASWAP_HTTP=0.0.0.0:{container['ports'][0]['containerPort']}" in DOCKERFILE
    probes = [container[f"{kind}Probe"]["httpGet"]["path"] for kind in ("liveness", "readiness")]
    assert probes == ["/healthz", "/readyz"]
