"""What a fit learned, in figures and in words."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Summary:
    """Hours count from midnight on a weekday. A figure that does not apply is zero."""

    trips: float
    traversals: float
    segments: float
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
    validated_trips: float
    validated_mae: float
    validated_mape: float

    def __str__(self) -> str:
        hour, minute = divmod(round(self.slowest_hour * 60, 0), 60)
        lines = {
            "learned from": f"{self.trips:,.0f} trips, {self.traversals:,.0f} traversals, "
            f"{self.segments:,.0f} segments",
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
            "cross-validated": f"MAE {self.validated_mae:.1f} s, MAPE {self.validated_mape:.1f}% "
            f"on {self.validated_trips:,.0f} trips, ignoring their dates",
        }
        return "\n".join(f"{name:<16} {text}" for name, text in lines.items() if text)
