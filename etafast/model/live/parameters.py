"""What a fit learns for live use, and its form as plain arrays in a saved model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats
from etafast.errors import InputError
from etafast.model.live.intervals import PRIOR_SLOPES, Widths
from etafast.model.live.pools import DAY, LEVELS
from etafast.model.live.residuals import Scaling
from etafast.model.live.state import EFFECTS, StateModel

# Each saved array's length, and the range of its values.
_ARRAYS = {
    "scaling": (2, -100, 100),
    "end_weights": (2, 1e-3, 1),
    "deviations": (len(EFFECTS), 1e-6, 100),
    "time_scales": (len(EFFECTS), 1, 1e5 * DAY),
    "noise": (1, 1e-3, 1e3),
    "biases": (LEVELS + 1, -10, 10),
    "slopes": (len(PRIOR_SLOPES), -100, 100),
    "scatter": (1, 1e-12, 1e12),
    "history_end": (1, -1e18, 1e18),
}


@dataclass(frozen=True)
class LiveParameters:
    """All that live use needs besides the fitted model.

    Attributes:
        end_weights: As in `PoolingRule`.
        history_end: When the last traversal that the fit saw ended, on the history's clock.
    """

    scaling: Scaling
    end_weights: Floats
    state: StateModel
    widths: Widths
    history_end: float

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """The arrays that a model saves."""
        scalars = {"scaling": (self.scaling.intercept, self.scaling.slope), "history_end": self.history_end}
        values = vars(self.state) | vars(self.widths) | scalars | {"end_weights": self.end_weights}
        return {
            name: np.array(values[name], float, ndmin=1).clip(*form[1:]) for name, form in _ARRAYS.items()
        }

    @classmethod
    def from_arrays(cls, arrays: dict[str, NDArray[Any]]) -> "LiveParameters":
        """Undoes `to_arrays`, and refuses arrays that it could not have made."""
        for name, (length, low, high) in _ARRAYS.items():
            values = arrays.get(name, np.empty(0))
            if values.shape != (length,) or not ((low <= values) & (values <= high)).all():
                raise InputError(f"the model is damaged: its array live.{name} is wrong; fit it again")
        a = {name: arrays[name].astype(float) for name in _ARRAYS}
        state = StateModel(a["deviations"], a["time_scales"], a["noise"].item(), a["biases"])
        widths = Widths(a["slopes"], a["scatter"].item())
        return cls(Scaling(*a["scaling"].tolist()), a["end_weights"], state, widths, a["history_end"].item())
