"""What a notebook can call, with no broker. The commands call the same functions."""
