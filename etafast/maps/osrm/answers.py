"""The parts of OSRM's answers that are read, under OSRM's own names."""

from collections.abc import Callable
from dataclasses import dataclass, field

from etafast.maps.installation import import_extra


@dataclass(slots=True)
class Annotation:
    """The OpenStreetMap nodes along a leg, and the metres and seconds from each to the next."""

    nodes: list[int | float]
    distance: list[float]
    duration: list[float]


@dataclass(slots=True)
class Geometry:
    """The longitude and latitude of each point of a line."""

    coordinates: list[tuple[float, float]]


@dataclass(slots=True)
class Leg:
    """The path from one waypoint to the next. It is given a geometry only where its node ids are rounded."""

    annotation: Annotation
    geometry: Geometry | None = None


@dataclass(slots=True)
class Path:
    """A route, or a matching."""

    legs: list[Leg]
    geometry: Geometry | None = None


@dataclass(slots=True)
class Waypoint:
    """A point of the request, which lies `distance` metres from its road."""

    distance: float = 0.0
    matchings_index: int = 0


@dataclass(slots=True)
class Answer:
    """An answer of the service `match`, `route` or `nearest`.

    Attributes:
        tracepoints: For each point of a match, its waypoint, or None if OSRM left it out.
        rounded: Whether node ids may have lost digits, as from 10¹⁰ they do in some releases up to 6.0.
    """

    code: str
    message: str = ""
    matchings: list[Path] = field(default_factory=list)
    tracepoints: list[Waypoint | None] = field(default_factory=list)
    routes: list[Path] = field(default_factory=list)
    waypoints: list[Waypoint] = field(default_factory=list)
    rounded: bool = False

    @property
    def paths(self) -> list[Path]:
        """The matchings or the routes."""
        return self.matchings or self.routes


def answer_reader() -> Callable[[bytes], Answer | None]:
    """A function that reads the JSON of an answer, and gives None for anything else.

    msgspec skips the fields that are not declared here. That is four times as quick as the module `json`,
    which would take a fifth as long as OSRM takes to match.
    """
    msgspec = import_extra("msgspec")
    decoder = msgspec.json.Decoder(Answer)

    def read(body: bytes) -> Answer | None:
        try:
            answer: Answer = decoder.decode(body)
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            return None
        answer.rounded = b"e+1" in body
        return answer if answer.code != "Ok" or answer.paths or answer.waypoints else None

    return read
