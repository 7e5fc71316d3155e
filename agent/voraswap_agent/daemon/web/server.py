"""The HTTP server: the page's files, the state, the probes and the metrics. It changes nothing."""

import asyncio
import logging
import socket
from importlib import resources

import structlog
from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from voraswap_agent.daemon.web.address import url_of
from voraswap_agent.daemon.web.answers import HttpAnswers
from voraswap_protocol.errors import nearest, quoted
from voraswap_protocol.values import normal_name

_PATIENCE_S = 10.0
"""A client that has not taken its answer by then is dropped."""
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}

log = structlog.get_logger()


async def serve_http(answers: HttpAnswers, listener: socket.socket) -> None:
    """Answer on a listening socket until cancelled."""
    errors = logging.Logger("http")
    errors.addHandler(_ToOurLog())
    runner = web.AppRunner(
        _application(answers), access_log=None, logger=errors, shutdown_timeout=0.1, keepalive_timeout=75
    )
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        log.info("Serving the live page", url=url_of(listener))
        await answers.watch()
    finally:
        await runner.cleanup()


def _application(answers: HttpAnswers) -> web.Application:
    folder = resources.files(__package__) / "page"
    files = {
        prefix + file.name: file.read_bytes()
        for prefix, within in (("", folder), ("map/", folder / "map"))
        for file in within.iterdir()
        if _type_of(file.name)
    }

    async def page(request: web.Request) -> web.Response:
        name = request.match_info.get("file", "index.html")
        if name not in files:
            return _text("Not found. Try /, /api/state, /api/map, /healthz, /readyz or /metrics.", 404)
        return web.Response(body=files[name], content_type=_type_of(name), charset="utf-8")

    async def state(request: web.Request) -> web.Response:
        name, chains = normal_name(request.query.get("chain", "")), answers.service.controller.chains
        if name and name not in chains:
            problem = f"chain: this agent serves no chain {quoted(name)}. {nearest(name, chains)}"
            return web.json_response({"error": problem}, status=404)
        return web.Response(body=answers.state(name or None), content_type="application/json")

    async def network_map(request: web.Request) -> web.Response:
        return web.Response(
            body=answers.map(request.query.get("layout", "")), content_type="application/json"
        )

    async def healthz(request: web.Request) -> web.Response:
        return _text("ok")

    async def readyz(request: web.Request) -> web.Response:
        if answers.ready():
            return _text("ready")
        if answers.service.connection.ready.is_set():
            return _text("not ready: the broker has not returned the agent's heartbeat", 503)
        return _text("not ready: waiting for the broker", 503)

    async def metrics(request: web.Request) -> web.Response:
        kind = "text/plain; version=0.0.4; charset=utf-8"
        return web.Response(body=await answers.metrics(), headers={"Content-Type": kind})

    application = web.Application(middlewares=[_send])
    routes = {
        "/": page,
        "/api/state": state,
        "/api/map": network_map,
        "/healthz": healthz,
        "/readyz": readyz,
        "/metrics": metrics,
    }
    application.add_routes(web.get(path, handler) for path, handler in {**routes, "/{file:.+}": page}.items())
    return application


@web.middleware
async def _send(request: web.Request, handler: Handler) -> web.StreamResponse:
    """A connection's next answer is not built until this one has left, so a stalled reader holds just one."""
    response = await handler(request)
    response.headers.update(_HEADERS)
    try:
        async with asyncio.timeout(_PATIENCE_S):
            await response.prepare(request)
            await response.write_eof()
    except (TimeoutError, ConnectionError):
        if request.transport:
            request.transport.abort()
    return response


class _ToOurLog(logging.Handler):
    """aiohttp logs a traceback for every malformed request. Only our own faults belong in the log."""

    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        if record.levelno >= logging.ERROR and not isinstance(error, HttpProcessingError | ConnectionError):
            log.error("A request met a bug", exc_info=error)


def _type_of(name: str) -> str | None:
    return _TYPES.get(name.rpartition(".")[2])


def _text(line: str, status: int = 200) -> web.Response:
    return web.Response(text=f"{line}\n", status=status)
