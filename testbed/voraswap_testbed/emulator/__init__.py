"""The built-in backend: a discrete-event simulation, memory by memory."""

from voraswap_testbed.emulator.network import Emulator

__all__ = ["Emulator"]
