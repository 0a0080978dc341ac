"""What an experiment varies, checked once."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from etafast._arrays import real_number, whole_number
from etafast.errors import InputError
from etafast.estimators.solvers import METHODS as SOLVERS
from etafast.experiments.history import MAX_TRIPS
from etafast.network import MAX_GRID
from etafast.sampling import stream_key

METHODS = ("segment", "route", "route_growing", "bayes", "lower_bound")

# The lower end of K's entries in each covariance of the form KᵀK. The upper end is 1.
GRAM_LOW = {"gram-signed": -1, "gram-positive": 0}
COVARIANCES = ("diffusion", *GRAM_LOW)
DIVISORS = ("n2", "n")

PAPER_SIZES = (10, 15, 20, 25, 30)
# Where each of the paper's seven figures departs from the defaults.
PAPER_FIGURES: tuple[dict[str, Any], ...] = (
    {"alpha": 0.3},
    {},
    {"alpha": 3},
    {"v": 3},
    {"u": 3},
    *({"covariance": name} for name in GRAM_LOW),
)


@dataclass(frozen=True)
class Settings:
    """All that the cells of one figure share. `run_experiment` describes each field."""

    alpha: float = 1.0
    covariance: str = "diffusion"
    u: float = 1.0
    v: float = 1.0
    noise: float = 1.0
    divisor: str = "n2"
    tau2: float = 0.5
    mu: float = 1.0
    directed: bool = True
    queries: int = 100
    histories: int = 1
    seed: int = 0
    solver: str = "auto"
    tol: float = 1e-6

    def __post_init__(self) -> None:
        checked = {
            **{name: real_number(getattr(self, name), name, 0, strict=True) for name in ("alpha", "tau2")},
            **{name: real_number(getattr(self, name), name, 0) for name in ("u", "v", "noise", "tol")},
            **{name: whole_number(getattr(self, name), name, 1) for name in ("queries", "histories")},
            "mu": real_number(self.mu, "mu"),
            "seed": whole_number(self.seed, "seed"),
            "directed": bool(self.directed),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        for name, choices in ("covariance", COVARIANCES), ("divisor", DIVISORS), ("solver", SOLVERS):
            if getattr(self, name) not in choices:
                raise InputError(f"{name} must be one of {', '.join(choices)}, not {getattr(self, name)!r}")
        for name in ["divisor"] if self.covariance == "diffusion" else ["u", "v", "noise"]:
            if getattr(self, name) != getattr(Settings, name):
                raise InputError(f"{name} has no meaning for the covariance {self.covariance}")
        if self.covariance == "diffusion" and self.noise + self.u * math.exp(-2 * self.v) <= 1e-10 * self.u:
            raise InputError(f"with u = {self.u:g} and v = {self.v:g}, Σ is singular unless noise is larger")

    def differences(self, other: "Settings") -> list[str]:
        return [
            field.name for field in fields(self) if getattr(self, field.name) != getattr(other, field.name)
        ]


@dataclass(frozen=True)
class Cell:
    """One point of a figure: a grid of size p, with p^exponent trips to the nearest whole number."""

    settings: Settings
    p: int
    exponent: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "p", whole_number(self.p, "p", 1, MAX_GRID))
        object.__setattr__(self, "exponent", real_number(self.exponent, "exponent", 0))
        if self.exponent * math.log(self.p) > math.log(MAX_TRIPS):
            most = math.floor(100 * math.log(MAX_TRIPS, self.p)) / 100
            raise InputError(
                f"{self.p}^{self.exponent:g} trips are more than can be counted exactly; "
                f"at p = {self.p} the exponent can be at most {most:g}"
            )

    @property
    def trips(self) -> int:
        return round(self.p**self.exponent)

    def keys(self, history: int) -> tuple[int, int]:
        """The random keys of a history and of its queries. Σ, the prior and the solver play no part."""
        alpha = int(np.float64(self.settings.alpha).view(np.uint64))
        numbers = self.settings.seed, self.p, self.trips, alpha, history
        words = [word for number in numbers for word in divmod(number, 2**32)]
        return stream_key(*words, 1), stream_key(*words, 2)
