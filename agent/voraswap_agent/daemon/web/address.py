"""Taking the address at which HTTP is served."""

import os
import socket

import structlog

from voraswap_protocol.errors import printable
from voraswap_protocol.network import Settings, http_address

_DEFAULT = Settings().http
_REACHED_AT = {"0.0.0.0": "127.0.0.1", "::": "::1"}

log = structlog.get_logger()


def listener_for(setting: str, *, asked: bool) -> socket.socket | None:
    """A socket for an `http` setting. The default address, unless it was `asked` for, may be taken."""
    address = http_address(setting)
    try:
        return _listen(*address) if address else None
    except OSError as error:
        if asked or setting != _DEFAULT:
            raise
        log.warning("Running without the live page and the metrics", problem=str(error))
        return None


def any_listener() -> socket.socket:
    """The default address, or else a free port on loopback."""
    host, port = http_address(_DEFAULT) or ("127.0.0.1", 0)
    try:
        return _listen(host, port)
    except OSError:
        return _listen(host, 0)


def _listen(host: str, port: int) -> socket.socket:
    """Take an address, or raise an OSError that says what to do. Port 0 picks a free one."""
    try:
        family, *_, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        return socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        number = getattr(error, "errno", None) or 0
        why = os.strerror(number).lower() if number > 0 else "no such host"
        raise OSError(
            f"http: cannot listen on {printable(host)}:{port} ({why}). "
            "Name another address with --http HOST:PORT, let port 0 pick one, or use --http off."
        ) from None


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = _REACHED_AT.get(host, host)
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
