"""Repeaters without a lab: an emulator, scenarios that disturb it, and its link to MQTT."""

from voraswap_testbed.bench import Bench
from voraswap_testbed.emulator import Emulator
from voraswap_testbed.live import emulate
from voraswap_testbed.scenario import Change, read_scenario

__all__ = ["Bench", "Change", "Emulator", "emulate", "read_scenario"]
