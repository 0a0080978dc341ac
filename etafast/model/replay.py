"""The latest trips of a history, each with what was expected of it by a fit that had not seen it."""

from dataclasses import dataclass

from etafast._arrays import Floats, Ids, Ints, Mask


@dataclass(frozen=True)
class Replay:
    """Whole trips in order of departure, from which the live model learns. No effect of the date is used.

    Attributes:
        offsets, departures: Where each trip's traversals start, and when.
        figures: Rows of its eta, std, and the ends of its 95% interval.
        forward: Whether its regression saw only earlier trips.
        segments, times, entries: Each traversal's segment, and its seconds and entry time as they were given.
        seconds, variances: Its mean and variance as part of its route, as in `Forecast`.
        usual, usual_variances: The same when it is taken alone, as from `FittedModel.usual`.
    """

    offsets: Ints
    departures: Floats
    figures: Floats
    forward: Mask
    segments: Ids
    times: Floats
    entries: Floats
    seconds: Floats
    variances: Floats
    usual: Floats
    usual_variances: Floats
