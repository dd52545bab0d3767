"""Models of the blocks that no Markov chain describes, but that still have an exact method."""
