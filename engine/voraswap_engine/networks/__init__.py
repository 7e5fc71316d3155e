"""Routes and shares of memories for many chains, by proportional fairness."""
