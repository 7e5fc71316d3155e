"""Listen → estimate → plan → roll out → report, joined by control. It does no I/O and reads no clock."""
