"""Units with a constant failure rate, whose unavailability has a closed form."""
