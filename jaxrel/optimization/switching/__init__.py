"""The best times at which to switch a hot spare."""
