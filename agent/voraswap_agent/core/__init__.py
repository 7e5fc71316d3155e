"""Telemetry → estimate → decide → plan → roll out → instructions, with no I/O and no clock."""
