"""Rules for φ, the share of a block's estimate that comes from its own trips."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from etafast._arrays import Floats, Ints, finite_numbers, real_number
from etafast.errors import InputError

CountRule = Callable[[Ints], ArrayLike]
Rule = str | CountRule


@dataclass(frozen=True)
class Ridge:
    """The rule φ = N / (N + penalty), with N the number of trips on a block.

    Args:
        penalty: How many trips the prior counts as.

    >>> Ridge(1.0)([0, 1, 3])
    array([0.  , 0.5 , 0.75])
    """

    penalty: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "penalty", real_number(self.penalty, "Ridge's penalty", 0))

    def __call__(self, counts: Ints) -> Floats:
        counts = np.asarray(counts)
        return counts / np.where(counts > 0, counts + self.penalty, 1)


@dataclass(frozen=True)
class Threshold:
    """The rule that trusts a block's own trips wholly (φ = 1) if there are enough, and else not at all.

    Args:
        minimum: The least number of trips that is enough.

    >>> Threshold(2)([0, 1, 3])
    array([0., 0., 1.])
    """

    minimum: float = 1

    def __post_init__(self) -> None:
        real_number(self.minimum, "Threshold's minimum", 0)

    def __call__(self, counts: Ints) -> Floats:
        return (np.asarray(counts) >= max(self.minimum, 1)).astype(float)


def checked_rule(rule: Rule) -> Rule:
    named = isinstance(rule, str) and rule in ("optimal", "independent")
    if not named and (not callable(rule) or isinstance(rule, type)):
        raise InputError(
            f"rule must be 'optimal', 'independent', Ridge(penalty), Threshold(minimum) "
            f"or a function of the counts, not {rule!r}"
        )
    return rule


def phi_from_counts(rule: CountRule, counts: Ints) -> Floats:
    """A rule's φ, with 0 where N = 0 whatever the rule says."""
    with np.errstate(all="ignore"):
        given = rule(counts.copy())
    try:
        phi = np.where(counts > 0, np.broadcast_to(np.asarray(given, float), counts.shape), 0)
    except (ValueError, TypeError):
        raise InputError(f"the rule must return a number for each of the {len(counts)} counts") from None
    return finite_numbers(phi, "the rule's result")


def phi_from_moments(rule: str, noise: Floats, signal: Floats, counts: Ints) -> Floats:
    """Solves (C + τ² diag|S|) φ = τ²|S| on the blocks with N > 0, given C as `noise` and τ²|S| as `signal`.

    The independent rule keeps only C's diagonal, which for one segment gives Nτ²/(Nτ² + σ_ss).
    """
    phi, seen = np.zeros(len(counts)), np.flatnonzero(counts)
    system = noise[np.ix_(seen, seen)] + np.diag(signal[seen])
    if (system.diagonal() <= 0).any():
        raise np.linalg.LinAlgError
    phi[seen] = (
        np.linalg.solve(system, signal[seen]) if rule == "optimal" else signal[seen] / system.diagonal()
    )
    return phi
