from etafast._arrays import Floats
from etafast.counting.runs import Chains
from etafast.covariance.table import Table
from etafast.trips import Trips

def covariance_sums(
    trips: Trips, table: Table, chains: Chains | None, threads: int, vector: int
) -> Floats: ...
