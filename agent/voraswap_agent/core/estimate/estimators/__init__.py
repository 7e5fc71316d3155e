"""Following one figure: from counts, from tests, or from what a node states."""
