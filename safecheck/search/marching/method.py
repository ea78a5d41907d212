"""Whether marching suits a job. The rest is imported only if it does, which spares other jobs a tenth of a second."""

import numpy as np

from safecheck.proof.enclosures.approximation import Unbounded
from safecheck.search.marching.problem import UNSUITED, Problem
from safecheck.search.method import Job, Steps


def search(job: Job) -> Steps:
    """A fixed degree or solver asks for the semidefinite search."""
    if job.settings.degree or job.settings.solver:
        raise UNSUITED
    try:
        problem = Problem(job)
        from safecheck.search.marching.rounds import Rounds

        return (yield from Rounds(job, problem).steps())
    except (Unbounded, ArithmeticError, np.linalg.LinAlgError):
        raise UNSUITED from None
