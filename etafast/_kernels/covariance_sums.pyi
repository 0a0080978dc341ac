from etafast._arrays import Floats, Ints
from etafast.counting.runs import RunSource
from etafast.covariance.row_table import RowTable

def covariance_sums(
    runs: RunSource, table: RowTable, first_trips: Ints, threads: int, vector: int
) -> Floats: ...
