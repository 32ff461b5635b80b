"""The one tuning loop: an operator, and how a round of it is chosen, timed and checked."""
