"""The search for spline certificates: the methods `piecewise` and `global`."""
