"""A working unit, its standby twin and one repairer."""
