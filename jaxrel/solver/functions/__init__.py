"""Functions that a user gives: what they compute when a model is built, and where they branch."""
