"""The closed loop, A and B, in either time base."""
