"""The constants of the estimators that were chosen by trials on real series. The tests hold each of them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class EstimatorConstants:
    """Widths are standard deviations of a prior, and prices are in the logarithm of the likelihood."""

    least_stations: int = 10  # with fewer, nothing is estimated

    # The prior of `adaptive`. Widths are of the logarithm, except for the growth.
    error_width: float = 1.5
    scale_width: float = 0.7  # of the length, the vertical scale and the front
    direction_width: float = 1.0  # of the anisotropy's ratio
    growth_width: float = 0.15
    smallest_error: float = 0.1  # times the centre: on a calm day the checks must not reject the last digit
    carried_width: float = 0.3  # around the last cycle's σo and scales
    largest_change: float = 1.9  # of the length from one cycle to the next
    gap_factor: float = 3.0  # on the length, in a dense network without a background

    # What the departures must clearly ask for.
    model_price: float = 2.0
    direction_price: float = 3.0  # chance alone gives this in one cycle of twenty

    # What the fit leaves out.
    set_aside: float = 4.0  # standard deviations from what the neighbours say
    set_aside_amount: float = 7.0  # the same for snow and rain, whose true misfits have long tails
    wrong_alone: float = 6.0  # a source is wrong if its departures are this many times the expected size,
    wrong_beside_others: float = 3.0  # or this many times those of another source
    bare_neighbours: int = 3  # snow is set aside if this many nearest stations and the background have none
    small_patch: int = 40  # snow at fewer stations is fitted together with their bare neighbours

    # True extremes of an amount: a value may exceed its neighbours by some times their own range.
    supporting_neighbours: int = 8
    supported_excess: float = 2.0

    # The trend.
    term_share: float = 0.5  # the prior size of each term, as a share of the departures' size
    term_margin: float = 0.25  # a term goes on for this share of the stations' range beyond either end

    range_stations: int = 30  # the range of an amount is measured on groups of this many stations


TUNED = EstimatorConstants()
