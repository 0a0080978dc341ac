from etafast._arrays import Ids
from etafast.trips import Trips

def steps_back(trips: Trips, threads: int) -> Ids | None: ...
