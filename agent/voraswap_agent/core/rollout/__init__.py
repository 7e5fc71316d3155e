"""Bringing a plan to the nodes: offers, their answers, and what the broker holds."""
