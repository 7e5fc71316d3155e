"""Leading a group of chains whose routes or shares the agent chooses."""
