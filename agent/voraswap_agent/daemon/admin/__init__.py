"""One-off work on a broker: testing it, surveying it, and stopping a chain."""
