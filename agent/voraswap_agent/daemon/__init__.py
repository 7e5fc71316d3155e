"""The shell that connects the core to sockets, threads and the clock."""
