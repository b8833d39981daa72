"""Regression, instruments, residual tests and validation. Nothing here knows of robots."""
