"""The search for tube certificates, in floating point. `method.search` is its entry, and docs/tubes.md its manual."""
