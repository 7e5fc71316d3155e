"""Talking to a broker: its address, the connection, and why one failed."""
