"""A stand-in for a cluster."""

import pickle
from concurrent.futures import Executor, Future

import pytest


class Remote(Executor):
    """Passes tasks and results through pickle, as a cluster does."""

    tasks = 0

    def submit(self, function, *args):
        self.tasks += 1
        function, args = pickle.loads(pickle.dumps((function, args)))
        future = Future()
        future.set_result(pickle.loads(pickle.dumps(function(*args))))
        return future


@pytest.fixture
def remote():
    return Remote()
