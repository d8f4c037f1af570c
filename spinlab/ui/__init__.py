"""The Panel app: controls, the live view, the slice viewer, lessons, sweeps and the paper."""
