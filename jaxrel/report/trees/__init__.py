"""A fault tree in words and tables, and its drawing."""
