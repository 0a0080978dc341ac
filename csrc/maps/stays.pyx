"""Groups consecutive GPS fixes that lie close together."""

import numpy as np

from libc.math cimport M_PI, cos, remainder
from libc.stdint cimport uint8_t


def stay_starts(const double[::1] lats, const double[::1] lons, const uint8_t[::1] breaks, double radius):
    """Marks each fix that is in `breaks`, or lies beyond `radius` from the mean of the group before it.

    The radius is in degrees of latitude.
    """
    cdef Py_ssize_t n = lats.shape[0], i
    cdef double lat = 0, lon = 0, shrink = 1, size = 0, north, east
    if lons.shape[0] != n or breaks.shape[0] != n:
        raise ValueError("the arrays differ in length")
    result = np.zeros(n, np.uint8)
    cdef uint8_t[::1] starts = result
    with nogil:
        for i in range(n):
            north, east = lats[i] - lat, remainder(lons[i] - lon, 360)
            if i == 0 or breaks[i] or north * north + (east * shrink) * (east * shrink) > radius * radius:
                starts[i] = 1
                lat, lon, shrink, size = lats[i], lons[i], cos(lats[i] * M_PI / 180), 1
            else:
                size += 1
                lat += north / size
                lon += east / size
    return result.view(bool)
