from etafast._arrays import Ints
from etafast.covariance.row_table import RowTable

def translate(
    model: RowTable, parts: Ints, sources: Ints, shifts: Ints, targets: Ints, out: RowTable, threads: int
) -> None: ...
