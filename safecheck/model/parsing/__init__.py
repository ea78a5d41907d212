"""From text, files and SymPy to the mathematical content of a model."""
