"""Simulated runs of a plant, many side by side. They share no logic with the chains."""
