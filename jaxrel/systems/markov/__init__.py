"""Markov chains: what they are asked, how they are given, and the engines that answer."""
