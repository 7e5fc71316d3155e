"""Where a broker is, and how to log in to it."""

import re
import ssl
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import unquote, urlsplit

from voraswap_protocol.errors import InputError

DEFAULT_URL = "mqtt://127.0.0.1:1883"

_PORTS = {"mqtt": 1883, "tcp": 1883, "mqtts": 8883}


@dataclass(frozen=True, kw_only=True)
class Broker:
    """A broker's address. As text it is its URL without the login, and so safe to show."""

    host: str = "127.0.0.1"
    port: int = 1883
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, url: str, where: str = "broker") -> Self:
        """Read mqtt://[USER[:PASSWORD]@]HOST[:PORT], mqtts://… or HOST[:PORT]."""
        # The error does not repeat the URL, which may hold a password.
        wrong = InputError(f"{where}: is not a broker's URL. Write mqtt://HOST:PORT, or mqtts:// for TLS.")
        try:
            parts = urlsplit(url.strip() if "://" in url else f"mqtt://{url.strip()}")
            port, host = parts.port, parts.hostname or ""
            host.encode("idna")
        except ValueError:
            raise wrong from None
        extras = parts.path.strip("/") or parts.query or parts.fragment
        if parts.scheme not in _PORTS or not re.fullmatch(r"[\w.:%-]+", host) or port == 0 or extras:
            raise wrong
        return cls(
            host=host,
            port=port or _PORTS[parts.scheme],
            tls=parts.scheme == "mqtts",
            username=unquote(parts.username) if parts.username else None,
            password=unquote(parts.password) if parts.password else None,
        )

    def tls_context(self) -> ssl.SSLContext | None:
        return ssl.create_default_context() if self.tls else None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"
