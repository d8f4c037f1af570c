"""Set-ups, results and tables on disk, and the bridge to PyGPE."""
