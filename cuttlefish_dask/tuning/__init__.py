"""The tuner, and the states that a worker keeps for it."""
