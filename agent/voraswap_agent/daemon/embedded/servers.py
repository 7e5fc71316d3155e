"""The programs that can be the embedded broker, and the settings that each is started with."""

import base64
import hashlib
import json
import os
import re
import secrets
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

from voraswap_protocol.errors import InputError, quoted
from voraswap_protocol.mqtt.broker import Broker

_VARIABLE = "VORASWAP_EMBEDDED_BROKER"
# Packages put Mosquitto where an ordinary user's PATH does not look.
_SYSTEM_FOLDERS = ("/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin", str(Path(sys.prefix, "sbin")))
_HASH_ROUNDS = 101

# Started by root, Mosquitto would become a user who cannot read its folder. Others ignore the `user` line.
# deploy/mosquitto.conf explains the limits.
_MOSQUITTO_SETTINGS = """\
user root
log_dest stderr
log_timestamp false
connection_messages false
set_tcp_nodelay true
max_queued_messages 100000
max_queued_bytes 100000000
max_packet_size 1048576
"""


@dataclass(frozen=True)
class Mosquitto:
    path: str
    name = "Mosquitto"
    mqtt = "3.1.1 and 5"

    def command(self) -> list[str]:
        return [self.path, "-c", "mosquitto.conf"]

    def files(self, host: str, address: Broker) -> dict[str, str]:
        settings = f"{_MOSQUITTO_SETTINGS}listener {address.port} {host}\n"
        if not address.password:
            return {"mosquitto.conf": f"{settings}allow_anonymous true\n"}
        salt = secrets.token_bytes(12)
        hashed = hashlib.pbkdf2_hmac("sha512", address.password.encode(), salt, _HASH_ROUNDS)
        entry = "$".join(base64.b64encode(part).decode() for part in (salt, hashed))
        return {
            "mosquitto.conf": f"{settings}allow_anonymous false\npassword_file passwords\n",
            "passwords": f"{address.username}:$7${_HASH_ROUNDS}${entry}\n",
        }


class Amqtt:
    name = "amqtt"
    mqtt = "3.1.1"

    def command(self) -> list[str]:
        return [sys.executable, "-P", str(Path(__file__).with_name("amqtt_server.py")), "settings.json"]

    def files(self, host: str, address: Broker) -> dict[str, str]:
        login = [address.username, address.password] if address.password else None
        return {"settings.json": json.dumps({"host": host, "port": address.port, "login": login})}


def find_mosquitto() -> str | None:
    found = shutil.which("mosquitto", path=os.pathsep.join([*os.get_exec_path(), *_SYSTEM_FOLDERS]))
    return found and str(Path(found).absolute())


def servers_for(address: Broker) -> list[Mosquitto | Amqtt]:
    """Those to try, best first."""
    wanted = os.environ.get(_VARIABLE, "").strip().lower()
    if wanted not in ("", "mosquitto", "amqtt"):
        raise InputError(f"{_VARIABLE}: should be mosquitto or amqtt, not {quoted(wanted)}.")
    path = find_mosquitto()
    # Mosquitto's password file has no way to escape these.
    odd_login = address.password and re.search(r":|^[# ]| $", address.username or "")
    if wanted != "mosquitto":
        return [Mosquitto(path), Amqtt()] if path and not odd_login and not wanted else [Amqtt()]
    if not path:
        raise InputError(f"{_VARIABLE}: Mosquitto is not installed. Install it, or unset the variable.")
    if odd_login:
        raise InputError(f"username: Mosquitto cannot take {quoted(address.username or '')}. Use letters.")
    return [Mosquitto(path)]
