from etafast._arrays import Floats, Ids, Ints

def solve(
    offsets: Ints,
    columns: Ids,
    values: Floats,
    scale: Floats,
    rhs: Floats,
    lanes: int,
    tol: float,
    max_steps: int,
    threads: int,
    vector: int,
) -> Floats | None: ...
