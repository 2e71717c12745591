"""Why an observation is not used. This one table serves the cycle and every reader of feedback."""

from enum import Enum
from typing import NamedTuple


class Outcome(Enum):
    USED = "used"
    FAILED = "rejected"  # it failed a check of its value
    MERGED = "merged"  # it passed the checks, and a neighbour stands for it
    NOT_APPLICABLE = "not applicable"  # nothing is known against its value


class Reason(NamedTuple):
    outcome: Outcome
    checked: bool  # it reached the background check, and so it counts in the scores of all stations
    meaning: str


REASONS = {
    "": Reason(Outcome.USED, True, "used"),
    "no_position": Reason(Outcome.NOT_APPLICABLE, False, "has no valid position"),
    "blacklist": Reason(Outcome.NOT_APPLICABLE, False, "is on the blacklist"),
    "gross": Reason(Outcome.FAILED, False, "has an impossible value"),
    "duplicate": Reason(Outcome.NOT_APPLICABLE, False, "repeats another observation of its station"),
    "outside": Reason(Outcome.NOT_APPLICABLE, False, "is outside the grid"),
    "no_background": Reason(Outcome.NOT_APPLICABLE, False, "has no grid point of its surface nearby"),
    "height": Reason(Outcome.NOT_APPLICABLE, False, "is too far above or below the model's ground"),
    "bare": Reason(
        Outcome.NOT_APPLICABLE, False, "is of a related variable, where the model has no snow or rain"
    ),
    "source": Reason(Outcome.FAILED, True, "is of a source that has jumped as a whole"),
    "stuck": Reason(Outcome.FAILED, True, "has kept one value while the weather changed"),
    "background": Reason(Outcome.FAILED, True, "is too far from the background"),
    "oi": Reason(Outcome.FAILED, True, "disagrees with its neighbours"),
    "thinned": Reason(Outcome.MERGED, True, "is too close to a better observation"),
    "superob": Reason(Outcome.MERGED, True, "is part of a super-observation"),
}


def reasons_with(*outcomes: Outcome) -> tuple[str, ...]:
    return tuple(name for name, reason in REASONS.items() if reason.outcome in outcomes)


FAILED = reasons_with(Outcome.FAILED)
PASSED = reasons_with(Outcome.USED, Outcome.MERGED)
CHECKED = tuple(name for name, reason in REASONS.items() if reason.checked)
