"""The plots of a labelled table: a sweep, or an experiment's data."""
