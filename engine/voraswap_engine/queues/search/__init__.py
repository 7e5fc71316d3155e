"""Finding the plan that is best for an objective, on the queue model."""
