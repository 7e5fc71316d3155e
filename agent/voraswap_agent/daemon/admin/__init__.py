"""One-off work on a broker: its logins, testing it, surveying it, and stopping a chain."""
