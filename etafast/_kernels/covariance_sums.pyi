from etafast._arrays import Floats
from etafast.counting.runs import Chains
from etafast.covariance.row_table import RowTable
from etafast.trips import Trips

def covariance_sums(
    trips: Trips, table: RowTable, chains: Chains | None, threads: int, vector: int
) -> Floats: ...
