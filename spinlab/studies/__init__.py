"""Many solves at once: sweeps, convergence checks, and the paper as data."""
