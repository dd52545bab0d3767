"""Monte Carlo estimates from a system's rules, as a check on its formulas."""
