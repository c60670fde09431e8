"""The paper's comparison: its baselines, zoRO, and the sweep of error against disturbance."""
