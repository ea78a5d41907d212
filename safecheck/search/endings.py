"""The ways in which a search ends, each with its cause and its remedy."""

import enum

from safecheck.proof.bound import Stop


class Ending(enum.Enum):
    DONE = Stop.DONE, ""
    INTERRUPTED = Stop.INTERRUPTED, "Interrupted: these are the best bounds proved so far."
    TIME = Stop.TIME_LIMIT, "A finer relaxation would not finish within the time limit. Raise --time-limit."
    MEMORY = Stop.MEMORY, "A finer relaxation would not fit in memory. Ask for less accuracy, or use fewer states."
    TERMS = (
        Stop.STALLED,
        "A polynomial of higher degree in this many variables has more terms than a certificate holds. Ask for less "
        "accuracy, or use fewer states.",
    )
    ZERO = (
        Stop.TIME_LIMIT,
        "The time ran out with the lower bound still 0, which meets no relative tolerance. Give --atol, check a claim "
        "on the upper bound alone, or raise --time-limit.",
    )
    STALLED = (
        Stop.STALLED,
        (
            "Refining no longer narrows the bounds. Ask for less accuracy; "
            "a claim whose threshold equals the true value can never be decided."
        ),
    )
    DEGREE = (
        Stop.STALLED,
        "One polynomial of the degrees tried gives no more. Raise --degree, or use --method piecewise for up to four "
        "variables.",
    )
    UNSOLVED = (
        Stop.STALLED,
        "No proof was found for one side. Paths may stay safe for ever, or for so long that the program is too badly "
        "scaled: give the model a horizon, or a shorter one.",
    )
    POLE = (
        Stop.STALLED,
        "Where paths may go, a coefficient or a condition has a pole, grows too fast or takes the root of a negative "
        "number. Add a condition that keeps the safe set away from there.",
    )
    OPEN = (
        Stop.STALLED,
        "There is no upper bound: with no horizon, nothing limits how long a path that wanders far stays safe. Give "
        "the model a horizon, or bound every state in `safe`.",
    )
    OUTLASTED = Stop.STALLED, "Too many paths outlast the horizon for a bound that leaves time out."
    SPREAD = (
        Stop.STALLED,
        "The bounds hold for every start and parameter value, and the true value itself varies about this much among "
        "them. Narrow their intervals.",
    )

    def __init__(self, stop: Stop, note: str) -> None:
        self.stop, self.note = stop, note
