"""`Model.from_state_space`, against python-control, SciPy and plain matrix products."""

import re

import control
import numpy as np
import pytest
import scipy.signal

from safecheck.errors import InputError
from safecheck.model import Model
from safecheck.numeric import evaluate_all

pytestmark = pytest.mark.filterwarnings("error::safecheck.errors.SafecheckWarning")
rng = np.random.default_rng(1)
A, B, G = rng.normal(size=(3, 3)), rng.normal(size=(3, 2)), rng.normal(size=(3, 2))
PLANT = control.ss(A, B, np.eye(3), 0)
K = control.lqr(PLANT, np.eye(3), np.eye(2))[0]
POINTS = rng.normal(size=(3, 20))


def built(*matrices, **others):
    return Model.from_state_space(*matrices, **{"noise": G, "safe": "abs(x0) < 1", "initial": np.zeros(3), **others})


def drift(model, **signals):
    return np.array(evaluate_all(model.sde.drift, dict(zip(model.sde.states, POINTS, strict=True)) | signals))


def test_every_route_gives_the_closed_loop():
    closed = control.feedback(PLANT, K)
    expected = np.column_stack([closed.dynamics(0, x, [0, 0]) for x in POINTS.T])
    for model in (
        built(PLANT, K=K),
        built(A, B, K),
        built(A.tolist(), B.tolist(), K.tolist()),
        built(A - B @ K),
        built(closed),
        built(scipy.signal.StateSpace(A, B, np.eye(3), np.zeros((3, 2))), K=K),
    ):
        assert drift(model) == pytest.approx(expected)
        assert np.array([evaluate_all(row) for row in model.sde.diffusion]).tolist() == G.tolist()


@pytest.mark.parametrize(
    ("saturation", "low", "high"),
    [(0.5, -0.5, 0.5), ([1, 2], [-1, -2], [1, 2]), ([(0, 1), None], [0, -np.inf], [1, np.inf]), ("top", -0.3, 0.3)],
)
def test_saturation(saturation, low, high):
    model = built(PLANT, K=K, saturation=saturation, parameters={"top": 0.3} if saturation == "top" else {})
    assert drift(model) == pytest.approx(A @ POINTS + B @ np.clip(-(K @ POINTS).T, low, high).T)


def test_names_come_from_the_system():
    plant = control.ss([[0, 1], [0, 0]], [[0], [1]], np.eye(2), 0, states=["gap", "speed"], inputs=["force"])
    arguments = {"noise": [0, "gusts"], "safe": ["abs(force) < 3"], "initial": [0.1, 0], "parameters": {"gusts": 2}}
    assert Model.from_state_space(plant, K=[2, 3], saturation=(-1, 4), **arguments) == Model(
        ["dgap = speed*dt", "dspeed = force*dt + 2*dW"],
        ["abs(force) < 3"],
        {"gap": 0.1, "speed": 0},
        definitions={"force": "clip(-2*gap - 3*speed, -1, 4)"},
    )


def test_an_input_may_be_a_disturbance_or_a_law_of_its_own():
    model = built(PLANT, inputs=["w", "u"], disturbances={"w": [-1, 1]}, definitions={"u": "-tanh(x2)"})
    assert drift(model, w=0.5) == pytest.approx(A @ POINTS + B @ np.array([[0.5] * 20, -np.tanh(POINTS[2])]))


@pytest.mark.parametrize(
    ("matrices", "others", "message"),
    [
        ([PLANT.sample(0.1)], {}, "discrete time"),
        ([control.ss(A, B, np.eye(3), 0, dt=True)], {}, "discrete time"),
        ([scipy.signal.dlti(A, B, np.eye(3), np.zeros((3, 2)))], {}, "discrete time"),
        ([control.tf([1], [1, 1])], {}, "no matrix A"),
        ([scipy.signal.lti([1], [1, 1])], {}, "no matrix A"),
        ([PLANT, K], {}, "holds its own B"),
        ([A, B], {}, "nothing sets the inputs"),
        ([A], {"saturation": 1}, "nothing sets the inputs"),
        ([A], {"K": K}, "Give B too"),
        ([A, B, K.T], {}, "K is 3 by 2"),
        ([A, B, control.lqr(A, B, np.eye(3), np.eye(2))], {}, "K is 3 by"),
        ([A, B.T, K], {}, "B is 2 by 3"),
        ([B], {}, "A is 3 by 2"),
        ([A * 1j], {}, "not complex"),
        ([A * np.nan], {}, "not a finite number"),
        ([A], {"noise": [1, 2, 3]}, "share one noise or have one each"),
        ([A], {"noise": 0.1}, "noise is 1 by 1"),
        ([A], {"noise": [0, 0, "1)*dW2 + (1"]}, "unexpected ')'"),
        ([A], {"states": ["x0", "y", "y"]}, "3 different names"),
        ([A], {"states": "xyz"}, "3 different names"),
        ([A], {"initial": [0, 0]}, "a start for each"),
        ([A, B, K], {"saturation": (-1, 1)}, "not the limit of one input"),
        ([A, B, K], {"saturation": [(1, -1), 1]}, "low limit above"),
        ([A, B, K], {"definitions": {"u0": "1"}}, "also declared"),
    ],
)
def test_refusals(matrices, others, message):
    with pytest.raises(InputError, match=re.escape(message)):
        built(*matrices, **others)
