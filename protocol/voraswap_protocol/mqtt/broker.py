"""Where a broker is, and how to log in to it."""

import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn, Self
from urllib.parse import unquote, urlsplit

from voraswap_protocol.errors import InputError, printable

DEFAULT_URL = "mqtt://127.0.0.1:1883"

_PORTS = {"mqtt": 1883, "tcp": 1883, "mqtts": 8883}
_MAX_LOGIN_CHARACTERS = 10_000

TLS_FILES = ("ca_file", "cert_file", "key_file")


@dataclass(frozen=True, kw_only=True)
class Broker:
    """A broker's address and login. As text it is its URL without the login, and so safe to show.

    A field that cannot work raises a ValueError at once, which starts with that field's name.
    """

    host: str = "127.0.0.1"
    port: int = 1883
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: Path | str | None = None
    """The PEM certificates of the CAs to trust, in place of the system's."""
    cert_file: Path | str | None = None
    """This client's PEM certificate, for a broker that asks for one."""
    key_file: Path | str | None = None
    """That certificate's private key, unless cert_file holds it too."""

    def __post_init__(self) -> None:
        for key, text in (("username", self.username), ("password", self.password)):
            if text and not (text.isprintable() and len(text) <= _MAX_LOGIN_CHARACTERS):
                raise InputError(
                    f"{key}: should be one line of up to {_MAX_LOGIN_CHARACTERS:,} printable characters."
                )
        if self.password and not self.username:
            raise InputError("username: is missing, and MQTT sends no password without one. Set it.")
        if given := [key for key in TLS_FILES if getattr(self, key) is not None]:
            if not self.tls:
                raise InputError(
                    f"{given[0]}: is for TLS, but {self} is a plain connection. "
                    "Give a broker with mqtts://, or remove the setting."
                )
            self.tls_context()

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
        try:
            return cls(
                host=host,
                port=port or _PORTS[parts.scheme],
                tls=parts.scheme == "mqtts",
                username=unquote(parts.username) if parts.username else None,
                password=unquote(parts.password) if parts.password else None,
            )
        except InputError as error:
            raise InputError(f"{where}: {error}") from None

    def tls_context(self) -> ssl.SSLContext | None:
        """Reads the files afresh, so that the next connection uses a renewed certificate."""
        if not self.tls:
            return None
        for key in TLS_FILES:
            if (path := getattr(self, key)) is not None:
                try:
                    Path(path).open("rb").close()
                except OSError as error:
                    self._refuse(
                        key, f"cannot be read: {error.strerror}. Check the path and its permissions."
                    )
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError:
            self._refuse("ca_file", "holds no certificate. Give the CA's, in PEM form.")
        if self.cert_file is not None:
            self._add_certificate(context, self.cert_file)
        elif self.key_file is not None:
            self._refuse("key_file", "is of no use without its certificate. Set cert_file too.")
        return context

    def _add_certificate(self, context: ssl.SSLContext, cert_file: Path | str) -> None:
        key = "cert_file" if self.key_file is None else "key_file"

        def locked() -> NoReturn:
            # OpenSSL would otherwise wait at the terminal for a passphrase, on every connection.
            self._refuse(key, "has a passphrase. Remove it with `openssl pkey`.")

        try:
            # OpenSSL gives one error for both files, so the certificate is first read alone.
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cert_file)
        except OSError:
            self._refuse("cert_file", "holds no certificate. Give one in PEM form.")
        try:
            context.load_cert_chain(cert_file, self.key_file, locked)
        except OSError:
            self._refuse(key, "does not hold the certificate's private key. Set key_file to it, in PEM form.")

    def _refuse(self, key: str, problem: str) -> NoReturn:
        raise InputError(f"{key}: {printable(str(getattr(self, key)))} {problem}") from None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"
