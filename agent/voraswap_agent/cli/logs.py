"""Logs go to standard error: JSON lines, or plain lines on a terminal."""

import logging
import sys

import structlog
from structlog.typing import EventDict, Processor, WrappedLogger

from voraswap_protocol.errors import printable


def _escape_text(logger: WrappedLogger, method: str, event: EventDict) -> EventDict:
    """A sender's text must not forge a line or an escape sequence. Lists are shown by their repr."""
    traceback = event.pop("exception", None)
    escaped = {key: printable(value) if isinstance(value, str) else value for key, value in event.items()}
    if traceback:
        # An exception can quote a sender, so its lines are set off from those of the log.
        escaped["exception"] = "\n".join(f"  | {printable(line)}" for line in traceback.split("\n"))
    return escaped


def set_up_logs(level: int = logging.INFO) -> None:
    rendering: list[Processor]
    if sys.stderr.isatty():
        rendering = [
            structlog.processors.TimeStamper("%H:%M:%S", utc=False),
            structlog.processors.format_exc_info,
            _escape_text,
            structlog.dev.ConsoleRenderer(
                sort_keys=False, pad_event_to=0, exception_formatter=structlog.dev.plain_traceback
            ),
        ]
    else:
        rendering = [
            structlog.processors.TimeStamper("iso"),
            structlog.processors.format_exc_info,
            structlog.processors.JSONRenderer(),
        ]
    structlog.configure(
        processors=[structlog.processors.add_log_level, *rendering],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: structlog.WriteLogger(sys.stderr),
    )
