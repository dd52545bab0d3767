"""The multiple-choice knapsack problem, solved with a proof or a bound on the gap."""
