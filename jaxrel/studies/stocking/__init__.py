"""The questions that a planner asks of a fleet: today, orders, surplus and what if."""
