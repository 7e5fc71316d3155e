"""The commands that write, check and plan a network, or put numbers to the engine."""
