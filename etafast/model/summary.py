"""What a fit learned, in figures and in words."""

from dataclasses import dataclass
from enum import IntEnum


class Validation(IntEnum):
    """Which trips the summary's errors are of."""

    UNDATED = 0
    SAME_DAYS = 1
    LATER = 2


@dataclass(frozen=True)
class Summary:
    """Hours count from midnight on a weekday. A figure that does not apply is zero."""

    trips: float
    traversals: float
    segments: float
    shared: float
    too_fast: float
    too_slow: float
    capped: float
    capped_share: float
    speed: float
    slowest_hour: float
    slowest_factor: float
    segment_spread: float
    noise_seconds: float
    noise_deviation: float
    noise_power: float
    neighbor_correlation: float
    trip_correlation: float
    validation: float
    validated_trips: float
    validated_mae: float
    validated_mape: float

    def __str__(self) -> str:
        hour, minute = divmod(round(self.slowest_hour * 60, 0), 60)
        errors = f"MAE {self.validated_mae:.1f} s, MAPE {self.validated_mape:.1f}% on"
        name, trips = {
            Validation.LATER: ("forecast", "the latest {} trips, from the earlier ones"),
            Validation.SAME_DAYS: (
                "cross-validated",
                "{} trips, from others of their days; later days may be worse",
            ),
        }.get(self.validation, ("cross-validated", "{} trips, ignoring their dates"))  # type: ignore[call-overload]
        lines = {
            "learned from": f"{self.trips:,.0f} trips, {self.traversals:,.0f} traversals, "
            f"{self.segments:,.0f} segments",
            "mended": self.shared
            and f"{self.shared:,.0f} traversals that took no time or too little share a neighbour's time",
            "set aside": f"{self.too_fast:,.0f} traversals at an impossible speed, "
            f"{self.too_slow:,.0f} lasting over a day",
            "capped": f"{self.capped:,.0f} traversals as stops; "
            f"the {self.capped_share:.1%} of all time that they lost is added back on average",
            "mean speed": self.speed and f"{self.speed * 3.6:.1f} km/h",
            "slowest": self.slowest_factor
            and f"{hour:02.0f}:{minute:02.0f} on weekdays, at {self.slowest_factor:.2f} times the mean pace",
            "segments": f"differ in log pace by {self.segment_spread:.2f} (standard deviation)",
            "noise": f"{self.noise_deviation:.3g} s on a traversal of {self.noise_seconds:.3g} s, "
            f"growing as time^{self.noise_power:.2f}",
            "correlation": f"{self.neighbor_correlation:.2f} between consecutive errors, "
            f"{self.trip_correlation:.2f} between distant ones of a trip",
            name: self.validated_trips and f"{errors} {trips.format(f'{self.validated_trips:,.0f}')}",
        }
        return "\n".join(f"{name:<16} {text}" for name, text in lines.items() if text)
