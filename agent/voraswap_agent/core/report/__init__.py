"""What people are told: troubles, the page's state and its history. It only reads."""
