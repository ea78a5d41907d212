"""Models: the file, its grammar, and their exact mathematical content."""

from safecheck.model.model import Model, load

__all__ = ["Model", "load"]
