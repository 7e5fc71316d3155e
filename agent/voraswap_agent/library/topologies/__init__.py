"""Topologies in the formats of other tools. A reader makes a Survey of a file, and tidying a Topology."""
