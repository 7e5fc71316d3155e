"""From a message's bytes to typed events. Nothing here acts on what it hears."""
