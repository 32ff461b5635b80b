"""The default policy, which minimizes the total cost of a job that may be very short."""
