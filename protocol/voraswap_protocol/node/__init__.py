"""A node's side of the protocol."""
