"""The broker that the agent starts when it is given none."""
