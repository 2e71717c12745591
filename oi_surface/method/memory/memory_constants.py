"""The tuned constants of the memory. `scripts/compare_checks.py` and `compare_carry.py` measure what they do."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MemoryConstants:
    # A station's record.
    fading: float = 0.94  # what each new observation leaves of the older ones' weight
    fading_days: float = 30.0  # the weight also falls to 1/e in this time
    forgotten_days: float = 60.0
    moved_km: float = 2.0  # a station that is further than this from its record starts afresh,
    moved_m: float = 50.0  # as does one that is this much higher or lower
    renamed_km: float = 0.1  # a new id this near to a silent station takes over its record
    clipped: float = 1.6  # a larger misfit counts as this many σ, so that errors do not spoil a record
    misfit_prior: float = 1.5  # how many observations a misfit of 0 counts for
    scatter_prior: float = 13.0  # the same for the scatter that B and R give
    offset_prior: float = 0.25  # the same for an offset of 0
    offset_spread: float = 1.5  # how much the offsets of one source differ, in units of √(σb² + σo²)

    # The checks.
    learnt_tolerance: float = 0.93  # a record of four observations makes the OI check this much stricter
    carried_tolerance: float = 0.67  # with `carry` it is at least this strict, as where misfits persist
    local_share: float = 0.5  # of the expected variance, which follows the misfits of the stations nearby
    confirmed_snow_m: float = 1.0  # a snow depth that is reported again is believed, up to this misfit
    stuck_repeats: int = 6  # a stuck sensor gives the same value again this many times,
    stuck_change: float = 2.0  # while the others change by this many σo; half of it after twice as many
    neighbour_km: float = 100.0  # a station that confirms another is no further away,
    neighbour_correlation: float = 0.5  # and at least this well correlated
    snow_change_m: float = 0.1  # how far a change of depth may lie outside those of the neighbours
    jump_size: float = 1.5  # of a source, in standard deviations of the difference between two neighbours
    jump_share: float = 1 / 3  # the least jump by a factor, as (a − b) / (a + b); this is a factor of two
    blame: float = 2.0  # of two sources that have parted, one has jumped if it moved this many times further

    # The network, and what is carried.
    usual_share: float = 0.6  # a usual station has reported in more than this share of the cycles at an hour
    newest_share: float = 0.15  # of the newest departure in a station's mean departure
    smoothing_stations: int = 8  # the smooth part of a departure is the mean of this many stations
    carried_error: float = 0.5  # times σo, since an expected value lacks the noise of a real observation
    carried_days: float = 7.0  # what is carried fades to nothing in this time
    last_error_length: float = 0.02  # times L: how far an observation removes the last analysis error


CONSTANTS = MemoryConstants()
