"""Real time, i ∂ψ/∂t = Hψ. Start at `run.py`."""
