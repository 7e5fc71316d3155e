"""Whole networks in the terminal and in plots."""
