"""Safety functions, whose hidden failures are found by proof tests."""
