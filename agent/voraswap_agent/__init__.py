"""The controller: a core without I/O, the asyncio shell around it, and the command line."""
