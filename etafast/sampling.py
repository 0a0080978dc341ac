"""The grid's route law, and trips drawn from it."""

import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Ints, offsets_of, real_number, whole_number
from etafast._kernels import grid_sampler
from etafast._memory import require_memory
from etafast._runtime import thread_count
from etafast.errors import InputError
from etafast.network import Grid, Network
from etafast.trips import Trips

# A row for each trip: (i, j) of the origin, (i, j) of the destination, and 1 if it moves along i first.
Ends = NDArray[np.int16]


def sample_trips(net: Network, n: int, alpha: float = 1.0, seed: int = 0) -> Trips:
    """Draws n trips on a grid. A seed gives the same trips on any number of threads.

    Each coordinate of the origin and the destination is beta-binomial(p, alpha, alpha): uniform at
    alpha = 1, drawn to the border below that and to the centre above. A trip is straight or turns once.

    Args:
        net: A network made by `grid`.
        n: The number of trips.
        alpha: The shape of the law of each coordinate, above 0.
        seed: Fixes the sample. A smaller n gives the first of the same trips.

    Returns:
        The trips, without times.

    >>> from etafast import grid
    >>> trips = sample_trips(grid(10), 1000)
    >>> len(trips), trips.n_segments
    (1000, 440)
    """
    if not isinstance(net, Grid):
        raise InputError(f"sample_trips needs a network made by etafast.grid, not {net!r}")
    n = whole_number(n, "n")
    law = coordinate_law(net.p, real_number(alpha, "alpha", 0, strict=True))
    key = stream_key(whole_number(seed, "seed", 0, 2**128 - 1))
    mean_length = 4 * np.dot(np.cumsum(law), 1 - np.cumsum(law))
    require_memory(int(n * (4 * mean_length + 26)), f"a sample of {n} trips on {net!r}")
    return trips_between(net, draw_ends(law, n, key))


def stream_key(*names: int) -> int:
    """The key of the random streams that these numbers name."""
    return int(np.random.SeedSequence(names).generate_state(1, np.uint64)[0])


def coordinate_law(p: int, alpha: float) -> Floats:
    """The beta-binomial(p, alpha, alpha) probabilities of 0..p."""
    # Ratios of neighbouring terms stay accurate at any alpha, where differences of log-gammas do not.
    k = np.arange(p)
    steps = np.log((p - k) / (k + 1)) + np.log(k + alpha) - np.log(p - 1 - k + alpha)
    logs = np.concatenate([[0.0], np.cumsum(steps)])
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def alias_table(law: Floats) -> NDArray[np.uint64]:
    """Walker's table for a law, packed as csrc/grid/random_stream.h reads it."""
    size = 1 << (len(law) - 1).bit_length()
    share = (np.pad(law, (0, size - len(law))) * size).tolist()
    small = [k for k in range(size) if share[k] < 1]
    large = [k for k in range(size) if share[k] >= 1]
    table, bits = list(range(size)), grid_sampler.ALIAS_VALUE_BITS
    while small and large:
        poor, rich = small.pop(), large[-1]
        table[poor] = int(share[poor] * 2 ** (64 - bits)) << bits | rich
        share[rich] -= 1 - share[poor]
        if share[rich] < 1:
            small.append(large.pop())
    return np.array(table, np.uint64)


def draw_ends(law: Floats, n: int, key: int) -> Ends:
    """The ends of n trips. A smaller n gives the first of the same trips."""
    ends = np.empty((n, 5), np.int16)
    grid_sampler.draw_ends(key, alias_table(law), ends, thread_count())
    return ends


def lengths_between(ends: Ends) -> Ints:
    return np.add(np.abs(ends[:, 0] - ends[:, 2]), np.abs(ends[:, 1] - ends[:, 3]), dtype=np.int64)


def trips_between(net: Grid, ends: Ends) -> Trips:
    """The segments of the trips with these ends."""
    offsets = offsets_of(lengths_between(ends))
    segments = np.empty(offsets[-1], np.int32)
    grid_sampler.expand(net.p, net.directed, np.ascontiguousarray(ends), offsets, segments, thread_count())
    return Trips(offsets, segments, n_segments=net.n_segments)
