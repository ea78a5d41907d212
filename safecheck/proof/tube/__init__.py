"""Tube certificates: rare exits in many states. The lemmas that these modules cite are those of docs/tubes.md."""
