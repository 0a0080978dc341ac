from etafast._arrays import Floats, Ids, Ints

def iterate(
    offsets: Ints,
    columns: Ids,
    values: Floats,
    work: Floats,
    goals: Floats,
    max_steps: int,
    threads: int,
    vector: int,
) -> bool: ...
