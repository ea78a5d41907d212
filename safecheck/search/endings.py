"""Why a search ends. Each method adds causes of its own."""

from dataclasses import dataclass

from safecheck.proof.bound import Stop


@dataclass(frozen=True)
class Ending:
    """`note` gives the cause and its remedy, in whole sentences. If it `is_final`, no other method can do better."""

    stop: Stop
    note: str = ""
    is_final: bool = False


DONE = Ending(Stop.DONE)
INTERRUPTED = Ending(Stop.INTERRUPTED, "Interrupted: these are the best bounds proved so far.")
TIME = Ending(Stop.TIME_LIMIT, "A finer proof would not be found within the time limit. Raise --time-limit.")
JUST_IN_TIME = Ending(
    Stop.TIME_LIMIT, "The goal was met only as the time ran out, so another run may differ. Raise --time-limit."
)
ZERO_LOWER_BOUND = Ending(
    Stop.TIME_LIMIT,
    "The time ran out with the lower bound still 0, which meets no relative tolerance. Give --atol, check a claim "
    "on the upper bound alone, or raise --time-limit.",
)
AT_ONCE = Ending(Stop.STALLED, "The chance of an unsafe start can be bounded no closer. Ask for less accuracy.")
KILLED = Ending(Stop.MEMORY, "The search was killed, most likely for lack of memory. Use fewer workers or states.")
PRECISION = Ending(
    Stop.STALLED,
    "The bounds are about as narrow as double precision allows. Ask for less accuracy; a claim whose threshold equals "
    "the true value can never be decided.",
    is_final=True,
)
