"""Mosquitto on deploy/mosquitto.conf, moved to loopback and a folder, with a CA of its own."""

import re
import subprocess
from pathlib import Path

import trustme

from tests.rigs.brokers import Mosquitto
from voraswap_protocol import Broker

SHIPPED = Path(__file__).parents[2] / "deploy" / "mosquitto.conf"
PASSWORD = "hunter2 é$'\"\\x"


def write_certificate(certificate, stem):
    """Write STEM.pem and STEM.key, and return them as Broker's keywords."""
    files = {"cert_file": stem.with_suffix(".pem"), "key_file": stem.with_suffix(".key")}
    certificate.cert_chain_pems[0].write_to_path(files["cert_file"])
    certificate.private_key_pem.write_to_path(files["key_file"])
    return files


class SecuredMosquitto(Mosquitto):
    """`acl`'s users get PASSWORD. `enable` names commented settings. The rest is for its certificate."""

    def __init__(self, folder, acl="user agent\ntopic #\n", *, enable=(), host="127.0.0.1", **certificate):
        self.ca, self.ca_file = trustme.CA(), folder / "certs" / "ca.pem"
        self.ca_file.parent.mkdir()
        self.ca.cert_pem.write_to_path(self.ca_file)
        write_certificate(self.ca.issue_cert(host, **certificate), folder / "certs" / "broker")
        (folder / "voraswap.acl").write_text(acl, "utf-8")
        passwords = folder / "voraswap.passwords"
        users = re.findall(r"^user (.+)", acl, re.MULTILINE)
        passwords.write_text("".join(f"{user}:{PASSWORD}\n" for user in users), "utf-8")
        passwords.chmod(0o600)
        subprocess.run(["mosquitto_passwd", "-U", passwords], check=True)
        settings = re.sub(r"/etc/mosquitto|/var/lib/mosquitto", str(folder), SHIPPED.read_text())
        settings, listeners = re.subn(r"^listener .*", "", settings, flags=re.MULTILINE)
        assert listeners == 1
        for name in enable:
            settings = settings.replace(f"#{name}", name)
        super().__init__(folder, settings)
        self.url = f"mqtts://127.0.0.1:{self.port}"

    def broker(self, username="agent", **changes):
        login = {"username": username, "password": PASSWORD, "ca_file": self.ca_file}
        return Broker(**{"port": self.port, "tls": True, **login, **changes})

    def variables(self, username):
        return {
            "VORASWAP_BROKER": self.url,
            "VORASWAP_USERNAME": username,
            "VORASWAP_PASSWORD": PASSWORD,
            "VORASWAP_CA_FILE": str(self.ca_file),
        }
