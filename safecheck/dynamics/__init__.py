"""From a model to the inequalities that prove a bound. The checker trusts this package; all of it is exact."""
