"""Curves of risk against p, their fitted slopes, and the slopes that the paper's theorems give."""

from dataclasses import dataclass

import numpy as np

from etafast._arrays import Floats
from etafast.experiments.results import Results
from etafast.experiments.settings import METHODS, Settings


@dataclass(frozen=True)
class Curve:
    """One method's results at one exponent, by rising p."""

    p: Floats
    risk: Floats
    stderr: Floats
    ratio: Floats
    ratio_stderr: Floats

    def slope(self) -> tuple[float, float, int]:
        """The least-squares slope of log risk on log p, its sampling error, and the least p that it uses.

        The theorems are about large grids, so it uses sizes from a third of the largest, and at least two.
        """
        used = self.p >= min(self.p[-1] / 3, self.p[-2])
        x = np.log(self.p[used]) - np.log(self.p[used]).mean()
        weights = x / (x @ x)
        error = np.linalg.norm(weights * self.stderr[used] / self.risk[used])
        return float(weights @ np.log(self.risk[used])), float(error), int(self.p[used][0])


Panels = dict[float, dict[str, Curve]]


def curves_of(results: Results) -> dict[Settings, Panels]:
    """The curves by settings, exponent and method."""
    curves: dict[Settings, Panels] = {cell.settings: {} for cell in results}
    for settings, panels in curves.items():
        for exponent in sorted({cell.exponent for cell in results if cell.settings == settings}):
            found = {c.p: results[c] for c in results if (c.settings, c.exponent) == (settings, exponent)}
            points = [
                [(p, r.mean_risk, r.stderr, r.ratio, r.ratio_stderr) for r in found[p]] for p in sorted(found)
            ]
            columns = np.transpose(points, (1, 2, 0))
            panels[exponent] = {method: Curve(*own) for method, own in zip(METHODS, columns, strict=True)}
    return curves


def paper_slope(method: str, settings: Settings, exponent: float) -> tuple[str, float] | None:
    """The paper's bound on a slope, where it has one: segment O(p²/N), and route Ω(p^min(4, 8α)/N).

    No optimal risk exceeds |y|τ², whose slope is 1. The theorems need a Σ that decays.
    """
    if settings.covariance != "diffusion":
        return None
    if method == "segment":
        return "at most", 2 - exponent
    if method == "route":
        return "at least", min(min(4, 8 * settings.alpha) - exponent, 1)
    return None
