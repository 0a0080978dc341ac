"""Estimates how far off the fixes are, from their distances to the nearest road."""

import numpy as np

from etafast.errors import InputError
from etafast.maps.geometry import changes
from etafast.maps.matching.cleaning import Fixes, stays
from etafast.maps.osrm.client import Client
from etafast.maps.road_map import RoadMap

# In metres. The first is OSRM's own. With more than the second, a point has so many roads within reach that
# OSRM takes minutes over one trace.
USUAL_GPS_ERROR, MOST_GPS_ERROR = 5.0, 50.0

# A lower estimate may be the sample's luck, and a higher one means that the vehicles were not on the roads.
_LEAST_ESTIMATE, _MOST_ESTIMATE = 7, 25
_FEWEST_FIXES, _MOST_FIXES = 50, 128
# One fix is taken in each stretch of about this many metres, so that a parked vehicle counts once.
_SPACING = 100.0
# The median size of a normal error is 0.6745 standard deviations. In a town the nearest road is often nearer
# than the right one: with 10 and 20 m of noise added to the Porto traces, by a factor of 1.2 and 1.5.
_ERRORS_PER_MEDIAN = 1.25 / 0.6745


def estimate_gps_error(fixes: Fixes, roads: RoadMap, client: Client) -> float:
    """The standard deviation of a position in metres, or the usual one unless the fixes are clearly worse."""
    fixes = fixes[np.lexsort((fixes.times, fixes.traces))]
    fixes = fixes[roads.covers(fixes.lats, fixes.lons)]
    firsts, lasts = stays(fixes, changes(fixes.traces), _SPACING)
    if len(firsts) < _FEWEST_FIXES:
        return USUAL_GPS_ERROR
    sample = fixes[((firsts + lasts) // 2)[:: -(-len(firsts) // _MOST_FIXES)]]

    def distance(lat: float, lon: float) -> float:
        answer = client.get("nearest", f"{lon:.6f},{lat:.6f}", "generate_hints=false", ())
        return answer.waypoints[0].distance

    try:
        distances = list(client.pool.map(distance, sample.lats, sample.lons))
    except InputError:  # a user's server may offer matching alone
        return USUAL_GPS_ERROR
    estimate = round(_ERRORS_PER_MEDIAN * np.median(distances))
    return float(min(estimate, _MOST_ESTIMATE)) if estimate >= _LEAST_ESTIMATE else USUAL_GPS_ERROR
