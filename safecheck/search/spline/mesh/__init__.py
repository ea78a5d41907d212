"""Where the cells lie, and which polynomials they hold."""
