"""The core's notes, written to the log."""

import structlog

from voraswap_agent.core.effects import Note

log = structlog.get_logger()


def write_note(note: Note) -> None:
    getattr(log, note.level)(note.event, **note.fields)
