"""The commands that run an agent, or work with its broker and recordings."""
