"""Allocation of spares and of redundancy within budgets."""
