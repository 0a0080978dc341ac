from etafast._arrays import Floats, Ids, Ints, Singles

DAY_AXIS: int
WEEK_AXIS: int
DATE_AXIS: int
TERM_LIMIT: int

def hours(axis: int, clocks: Floats) -> Floats: ...
def drive(
    terms: Ids,
    spacings: Floats,
    starts: Ints,
    knots: Ids,
    values: Singles,
    groups: Ids,
    places: Floats,
    base: Floats,
    offsets: Ints,
    departures: Floats,
    last_axes: Ids,
    folds: Ids,
    threads: int,
) -> Floats: ...
def places_among(turns: Ints, first_turns: Ints, keys: Ints) -> Ints: ...
def match(first: Ids, second: Ids, n: int) -> Ids: ...
