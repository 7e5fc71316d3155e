"""Routes and shares for a group of chains, its requests, and its idle and flapping parts."""
