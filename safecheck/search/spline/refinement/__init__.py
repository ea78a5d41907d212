"""Solving on ever finer meshes, each chosen from the solution on the last."""
