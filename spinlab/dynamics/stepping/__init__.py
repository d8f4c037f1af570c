"""Advance a cloud on one grid: the split-step method, the choice of the time step, and the checks."""
