from etafast._arrays import Ints
from etafast.trips import Trips

def steps_back(trips: Trips, threads: int) -> Ints | None: ...
