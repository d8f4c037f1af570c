"""An experiment: a sequence of steps, run for many shots and scanned over parameters."""
