"""The security guide's commands, run as written but in a folder and on loopback."""

import getpass
import os
import re
import shlex
import subprocess
import tempfile
from pathlib import Path

import trustme

from tests.rigs.brokers import MOSQUITTO, free_port, listens, wait_for
from tests.rigs.secured import SHIPPED, write_certificate
from voraswap_protocol import Broker
from voraswap_protocol.mqtt.connection import Connection

GUIDE = Path(__file__).parents[2] / "docs" / "guides" / "security.md"


async def test_mosquitto_can_read_the_files_that_the_recipe_makes():
    [recipe] = re.findall(r"```sh\n(voraswap acl .*?)mosquitto -c", GUIDE.read_text("utf-8"), re.DOTALL)
    # Only root's Mosquitto changes its user, and that user must be able to reach the folder.
    with tempfile.TemporaryDirectory() as name:
        folder, port, ca = Path(name), free_port(), trustme.CA()
        folder.chmod(0o755)
        (folder / "certs").mkdir()
        ca.cert_pem.write_to_path(folder / "certs" / "ca.pem")
        write_certificate(ca.issue_cert("127.0.0.1"), folder / "certs" / "broker")

        def moved(text):
            text = text.replace("/etc/mosquitto", name).replace("/var/lib/mosquitto", f"{name}/kept")
            return text.replace("listener 8883", f"listener {port} 127.0.0.1")

        recipe = moved(recipe).replace(
            "voraswap acl lab.toml", shlex.join(["printf", "user agent\ntopic #\n"])
        )
        recipe = re.sub(r"mosquitto_passwd ((?:-c )?\S+ \S+)", r"mosquitto_passwd -b \1 secret", recipe)
        if os.geteuid():
            recipe = recipe.replace("mosquitto:", f"{getpass.getuser()}:")
        # With this mask, every version makes the password file as private as 2.0.20 does.
        subprocess.run(["sh", "-ec", recipe], check=True, umask=0o077)
        (folder / "mosquitto.conf").write_text(moved(SHIPPED.read_text()))
        with subprocess.Popen([MOSQUITTO, "-c", folder / "mosquitto.conf"]) as server:
            try:
                wait_for(lambda: server.poll() is not None or listens(port))
                login = {"username": "agent", "password": "secret", "ca_file": folder / "certs" / "ca.pem"}
                async with Connection(Broker(port=port, tls=True, **login), print, marker="marker").once():
                    pass
            finally:
                server.kill()
