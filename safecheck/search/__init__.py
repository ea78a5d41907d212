"""Choosing relaxations and refining them until the proved interval is narrow enough. Nothing here is trusted."""
