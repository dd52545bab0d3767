"""The Markov chain of a block of units, built from the rules of a plant."""
