"""Choosing the order and the memories: the paper's algorithm, and the proved optimum."""
