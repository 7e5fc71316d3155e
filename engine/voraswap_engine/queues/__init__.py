"""The queue model: a plan's rate and fidelity, and the plan that is best for an objective."""
