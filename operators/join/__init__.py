"""Joins with pandas' answer, with the plan and the variant chosen from the data."""
