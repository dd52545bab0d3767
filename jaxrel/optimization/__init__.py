"""What to buy and when to switch: gradient search, switch times and allocations."""
