"""From a barrier function to a bound over random starts, a set of starts or a box of a map. See docs/starts.md."""
