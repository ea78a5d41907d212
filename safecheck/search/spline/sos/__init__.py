"""From the inequalities on a mesh to a sum-of-squares program, and from its solution to a proof."""
