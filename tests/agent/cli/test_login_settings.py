import os

import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from tests.rigs.commands import voraswap
from tests.rigs.networks import chain_text
from tests.rigs.secured import write_certificate
from voraswap_agent.cli.settings import broker_of, load_network
from voraswap_protocol.errors import InputError

TLS = {"broker": "mqtts://127.0.0.1"}


@pytest.fixture
def load(tmp_path, monkeypatch):
    for variable in [name for name in os.environ if name.startswith("VORASWAP_")]:
        monkeypatch.delenv(variable)
    ca = trustme.CA()
    for name in ("own", "other"):
        write_certificate(ca.issue_cert("lab.test"), tmp_path / name)
    (tmp_path / "locked.key").write_bytes(
        serialization.load_pem_private_key((tmp_path / "own.key").read_bytes(), None).private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.BestAvailableEncryption(b"phrase"),
        )
    )
    (tmp_path / "secret").write_text("hunter2\r\n", "utf-16")
    (tmp_path / "empty").touch()

    def load(agent, variables=(), flag=None, more=""):
        for key, value in dict(variables).items():
            monkeypatch.setenv(f"VORASWAP_{key}", value)
        (tmp_path / "lab.toml").write_text(chain_text(**agent) + more)
        network = load_network(tmp_path / "lab.toml", broker=flag)
        broker = broker_of(network.agent)
        assert "hunter2" not in f"{network!r} {broker!r} {broker}"
        return broker

    return load


@pytest.mark.parametrize(
    ("agent", "variables", "flag", "login"),
    [
        ({}, {}, None, (None, None)),
        ({"password_file": "secret"}, {}, None, ("agent", "hunter2")),
        ({"username": "a", "password_file": "gone"}, {"PASSWORD": "hunter2"}, None, ("a", "hunter2")),
        ({"broker": "mqtt://a:hunter2@lab"}, {}, None, ("a", "hunter2")),
        ({"broker": "mqtt://a:hunter2@lab"}, {"PASSWORD": "new"}, None, ("a", "new")),
        ({"broker": "a:hunter2@lab"}, {"USERNAME": "b"}, None, ("b", None)),
        ({}, {"USERNAME": "b", "PASSWORD": "old"}, "mqtt://c:hunter2@lab", ("c", "hunter2")),
    ],
)
def test_a_login_comes_from_the_flag_then_the_variables_then_the_file(load, agent, variables, flag, login):
    broker = load(agent, variables, flag)
    assert (broker.username, broker.password) == login


@pytest.mark.parametrize(
    ("agent", "variables", "words"),
    [
        ({"password_file": "gone"}, {}, "agent.password_file: .*gone: cannot be read"),
        ({"password_file": "empty"}, {}, "should hold one line"),
        ({"password_file": "own.key"}, {}, "should hold one line"),
        ({"password": "hunter2"}, {}, "Set password_file, or VORASWAP_PASSWORD"),
        ({}, {"PASSWORD": "hunter2", "PASSWORD_FILE": "secret"}, "Unset one"),
        ({}, {"PASSWORD": "hunter2\n"}, "VORASWAP_PASSWORD: should be one line"),
        ({"ca_file": "own.pem"}, {}, "agent.ca_file: is for TLS"),
        (TLS, {"CA_FILE": "gone"}, "VORASWAP_CA_FILE: gone cannot be read"),
        (TLS | {"ca_file": "."}, {}, "cannot be read"),
        (TLS | {"ca_file": "a\0b"}, {}, "agent.ca_file: .*control character"),
        (TLS | {"ca_file": "empty"}, {}, "holds no certificate"),
        (TLS | {"cert_file": "own.key"}, {}, "agent.cert_file: .* holds no certificate"),
        (TLS | {"cert_file": "own.pem"}, {}, "Set key_file"),
        (TLS | {"key_file": "own.key"}, {}, "Set cert_file"),
        (TLS | {"cert_file": "own.pem", "key_file": "other.key"}, {}, "other.key does not hold"),
        (TLS | {"cert_file": "own.pem", "key_file": "locked.key"}, {}, "has a passphrase"),
    ],
)
def test_a_setting_that_cannot_work_is_named_with_its_cure(load, agent, variables, words):
    with pytest.raises(InputError, match=words) as raised:
        load(agent, variables)
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize(
    "line",
    [
        "broker = mqtt://lab:hunter2@host",
        'broker = "lab:hunter2@host',
        'broker = "mqtt://lab:hunter2@host:port"',
        'broker = ["mqtt://lab:hunter2@host"]',
        'broker = ["lab:hunter2@host"]',
        'broker = {user = "lab", password = "hunter2"}',
        'brokr = "mqtt://lab:hunter2\\q@host"',
        'http = "mqtt://lab:hunter2@host"',
        "Password = hunter2",
        "password hunter2",
    ],
)
def test_an_error_about_a_line_does_not_repeat_its_password(load, line):
    with pytest.raises(InputError) as raised:
        load({}, more=line)
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize("command", ["run", "check", "emulate", "status", "record", "stop"])
def test_every_command_refuses_a_missing_file_up_front(command, six_node_file, embedded_url):
    arguments = {"status": [], "record": [], "stop": ["main"]}.get(command, [six_node_file])
    done = voraswap(command, *arguments, VORASWAP_BROKER=embedded_url, VORASWAP_PASSWORD_FILE="gone")
    assert done.returncode == 2 and "VORASWAP_PASSWORD_FILE: gone: cannot be read" in done.stderr
