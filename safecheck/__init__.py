"""Prove how long a noisy system stays safe."""
