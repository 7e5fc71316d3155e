"""What `voraswap demo` runs and shows."""
