"""What links and nodes are like now."""
