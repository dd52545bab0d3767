"""The best stock of every part of a fleet, at one site or at a depot and its bases."""
