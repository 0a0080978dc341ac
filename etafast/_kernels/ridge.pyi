from etafast._arrays import Ids, Ints, Singles

FITS: int

class Matrix:
    def __init__(
        self,
        by_row: tuple[Ids, Singles, int],
        by_run: tuple[Ids, Singles, int],
        runs: Ints,
        chunks: Ints,
        n_columns: int,
        shared_columns: int,
        threads: int,
        vector: int,
    ) -> None: ...
    def gather(self, x: Singles) -> Singles: ...
    def scatter(self, rows: Singles, squares: bool = False) -> Singles: ...
    def solve(
        self,
        weights: Singles,
        ridge: Singles,
        inverse_diagonal: Singles,
        rhs: Singles,
        tol: float,
        max_steps: int,
    ) -> Singles: ...
