"""From inequalities to semidefinite programs, and from their solutions to proofs. Nothing here is trusted."""
