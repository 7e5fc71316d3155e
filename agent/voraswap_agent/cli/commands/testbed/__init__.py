"""The commands that simulate repeaters, or test a real one."""
