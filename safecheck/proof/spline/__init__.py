"""Certificates whose barrier function is a polynomial on each cell of a mesh."""
