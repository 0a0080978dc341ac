from etafast._arrays import Floats
from etafast.covariance.row_table import RowTable

def quadratic_forms(
    q: RowTable, scale: Floats, rhs: RowTable, tol: float, unit: float, most_work: int, threads: int
) -> Floats: ...
def row_sizes(q: RowTable, threads: int) -> tuple[Floats, Floats]: ...
