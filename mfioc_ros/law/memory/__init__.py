"""Laws with memory: `u - ff = u0 - K (z - r) + G r`, with integrals and filters in z.

explanation, screen, lags       when to search, within which limits, and at which delays
estimator, search               all commands, and one: by turns its regressors and its rows
library, selection, pruning     the subset of the regressors
filters, clamp, resets, windup  time constants, and what an integral does besides summing
regression, pieces, view        least squares beside unknown levels, at several time scales
gains, states                   K, G and z from the coefficients
lookalikes, stuck, unlogged     laws that only seem to fit; a PID beside an unlogged term
"""
