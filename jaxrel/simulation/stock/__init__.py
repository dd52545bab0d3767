"""Simulation of stock: demands, queues and returns, played event by event."""
