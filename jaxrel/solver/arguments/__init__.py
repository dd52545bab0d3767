"""The checks on the numbers, counts and functions that a user gives."""
