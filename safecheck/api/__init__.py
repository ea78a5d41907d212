"""The verbs that users call, with their results, their store of proofs and their executors."""
