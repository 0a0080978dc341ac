"""The roads of an OpenStreetMap file, cut into segments at junctions.

An edge joins two neighbouring nodes of a way, in one direction. A segment is the run of edges from one
junction to the next, and its id is the OpenStreetMap ids of its first two nodes, as in "1021-1022".
"""

import zipfile
from array import array
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from scipy import sparse

from etafast._arrays import Floats, Ids, Ints, Mask, offsets_of, ranges
from etafast._atomic import atomic_write
from etafast.errors import InputError
from etafast.io.buffers import TEXT, texts, to_arrow, to_mask, to_numpy
from etafast.io.diagnostics import shown
from etafast.maps.geometry import METRES_PER_DEGREE, changes, metres_between
from etafast.maps.installation import import_extra
from etafast.maps.map_file import MapFile

CREDIT = "© OpenStreetMap contributors"

# The number changes whenever the arrays or the rule for segments do.
_CACHE_FILE = "roads-1.npz"
# Only these make junctions for one another, so that a footpath does not cut the road that it crosses.
_CAR_CLASSES = (
    *(
        f"{kind}{link}"
        for kind in ("motorway", "trunk", "primary", "secondary", "tertiary")
        for link in ("", "_link")
    ),
    *("unclassified", "residential", "living_street", "service", "road"),
)
# A fix this many metres beyond the outermost road is still on the map.
_MARGIN = 200.0


@dataclass(frozen=True, eq=False)
class RoadMap:
    """Every way that a router might use, in both directions. Edges are numbered along their segments.

    Attributes:
        node_ids: The OpenStreetMap id of each node, rising.
        lats, lons: Each node's position in degrees.
        tails, heads: The node at which each edge starts and ends.
        by_nodes: The edges in order of tail, then head.
        offsets: The first edge of each segment, and then the number of edges.
        classes, names: Each segment's `highway` and `name` tags, as indices into `tags`.
        tag_bytes: The tags' distinct values in UTF-8, with a zero byte between them.
    """

    node_ids: Ints
    lats: Floats
    lons: Floats
    tails: Ids
    heads: Ids
    by_nodes: Ids
    offsets: Ints
    classes: Ids
    names: Ids
    tag_bytes: NDArray[np.uint8]

    @classmethod
    def of(cls, file: MapFile) -> "RoadMap":
        """Reads the map, or its cached arrays."""
        osmium, cached = import_extra("osmium"), file.cache / _CACHE_FILE
        with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile), np.load(cached) as arrays:
            return cls(**{field.name: arrays[field.name] for field in fields(cls)})
        try:
            roads = _read(file)
        except InputError:
            raise
        except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
            raise InputError(f"{file.name}: the map is damaged: {error}") from None
        with suppress(OSError):  # without a cache, the next run is only slower
            file.cache.mkdir(parents=True, exist_ok=True)
            with atomic_write(cached) as out:
                np.savez(out, **{field.name: getattr(roads, field.name) for field in fields(cls)})
        return roads

    @cached_property
    def tags(self) -> pa.Array:
        """The texts that `classes` and `names` refer to."""
        return texts(self.tag_bytes.tobytes().decode().split("\0"))

    @cached_property
    def edge_segments(self) -> Ints:
        """The segment of each edge."""
        return np.repeat(np.arange(len(self.classes)), np.diff(self.offsets))

    @cached_property
    def bounds(self) -> tuple[float, float, float, float]:
        """The least and greatest latitude, and the least and greatest longitude."""
        return self.lats.min(), self.lats.max(), self.lons.min(), self.lons.max()

    @property
    def for_cars(self) -> Mask:
        """Which segments are of a class that cars drive."""
        return self.classes < len(_CAR_CLASSES)

    @property
    def extent(self) -> str:
        """The bounds in words."""
        return "the map spans latitudes {:.4f} to {:.4f} and longitudes {:.4f} to {:.4f}".format(*self.bounds)

    @cached_property
    def _keys(self) -> Ints:
        return (self.tails.astype(np.int64) << 32 | self.heads)[self.by_nodes]

    def covers(self, lats: Floats, lons: Floats) -> Mask:
        """Which points lie in the box around the roads."""
        south, north, west, east = self.bounds
        margin = _MARGIN / METRES_PER_DEGREE
        across = margin / np.cos(np.radians(min(max(-south, north), 89)))
        return (
            (lats >= south - margin)
            & (lats <= north + margin)
            & (lons >= west - across)
            & (lons <= east + across)
        )

    def edges(self, tail_ids: Ints, head_ids: Ints) -> Ints:
        """The edge between each pair of OpenStreetMap nodes, or -1."""
        tails, heads = (_positions(self.node_ids, ids) for ids in (tail_ids, head_ids))
        found = _positions(self._keys, tails << 32 | heads)
        return np.where(found < 0, -1, self.by_nodes[found])

    def opposite(self, segments: Ints, others: Ints) -> Mask:
        """Which pairs of segments are one road in its two directions."""
        last, first = self.offsets[segments + 1] - 1, self.offsets[others]
        return (self.tails[last] == self.heads[first]) & (self.heads[last] == self.tails[first])

    def labels(self, segments: Ints) -> pa.Array:
        """The ids of these segments."""
        first = self.offsets[segments]
        ends = (to_arrow(self.node_ids[nodes[first]]).cast(TEXT) for nodes in (self.tails, self.heads))
        return pc.binary_join_element_wise(*ends, texts(["-"])[0])

    def first_edges(self, labels: pa.Array) -> Ints:
        """The edge that each id names, or -1. On the map that the id came from, it starts a segment."""
        parts = pc.extract_regex(labels, r"^(?P<tail>\d{1,18})-(?P<head>\d{1,18})$")
        named = to_mask(parts.is_valid())
        edges = np.full(len(labels), -1)
        edges[named] = self.edges(
            *(to_numpy(ids.cast(pa.int64()), np.int64) for ids in parts.drop_null().flatten())
        )
        return edges

    @cached_property
    def metres_before(self) -> Floats:
        """The total length of the edges before each one, and then of all."""
        ends = (degrees[nodes] for nodes in (self.tails, self.heads) for degrees in (self.lats, self.lons))
        return np.append(0, np.cumsum(metres_between(*ends)))

    def points_along(self, edges: Ints, metres: Floats) -> Floats:
        """The latitude and longitude so far along each edge's segment, or NaN for an edge of -1.

        Negative metres count back from the segment's end.
        """
        before, segments = self.metres_before, self.edge_segments[edges]
        first, end = self.offsets[segments], self.offsets[segments + 1]
        # A metre from either junction, the point is still on this road alone.
        wanted = np.where(
            np.signbit(metres), before[end] + np.minimum(metres, -1), before[first] + np.maximum(metres, 1)
        )
        on = np.clip(np.searchsorted(before, wanted) - 1, first, end - 1)
        share = np.clip((wanted - before[on]) / np.maximum(before[on + 1] - before[on], 1e-3), 0, 1)
        tails, heads = (
            np.column_stack([self.lats[nodes[on]], self.lons[nodes[on]]])
            for nodes in (self.tails, self.heads)
        )
        return np.where(edges[:, None] < 0, np.nan, tails + share[:, None] * (heads - tails))

    def check_labels(self, labels: pa.Array) -> Ints:
        """The `first_edges` of a model's segments. Raises unless the map has some of them."""
        edges = self.first_edges(labels)
        if not (edges >= 0).any():
            raise InputError(
                f"none of the model's segments is on the map. Its ids look like {shown(labels[0])}, and "
                f"those of trips matched to this map like {shown(self.labels(np.zeros(1, np.int64))[0])}"
            )
        return edges

    def nodes_along(self, segments: Ints) -> tuple[Ints, Ints]:
        """The offsets of each segment in a list of their nodes, and that list."""
        firsts, sizes = self.offsets[segments], np.diff(self.offsets)[segments]
        nodes = np.insert(self.heads[ranges(firsts, sizes)], offsets_of(sizes)[:-1], self.tails[firsts])
        return offsets_of(sizes + 1), nodes.astype(np.int64)


def _positions(rising: Ints, wanted: Ints) -> Ints:
    found = np.minimum(np.searchsorted(rising, wanted), len(rising) - 1)
    return np.where(rising[found] == wanted, found, -1)


def _read(file: MapFile) -> RoadMap:
    osmium = import_extra("osmium")
    source = osmium.io.File(str(file.path), file.format)
    # Nodes get a pass of their own, since some exports put them after the ways.
    locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
    locations.ignore_errors()
    with osmium.io.Reader(source, osmium.osm.NODE) as reader:
        osmium.apply(reader, locations)
    ways = osmium.FileProcessor(source, osmium.osm.WAY)
    ways.with_filter(osmium.filter.KeyFilter("highway", "route", "bridge")).with_filter(locations)
    tags = {name: number for number, name in enumerate(_CAR_CLASSES)}
    points, way_rows = array("q"), array("q")
    for way in ways:
        kind = way.tags.get("highway") or way.tags.get("route") or "bridge"
        name = way.tags.get("name") or way.tags.get("ref", "")
        way_rows.extend((len(way.nodes), *(tags.setdefault(tag, len(tags)) for tag in (kind, name))))
        for node in way.nodes:
            location = node.location
            points.extend((node.ref, location.y, location.x))
    ids, ys, xs = np.asarray(points).reshape(-1, 3).T
    sizes, classes, names = np.asarray(way_rows).reshape(-1, 3).T
    if (ids < 0).any():
        raise InputError(
            f"{file.name}: node {ids.min()} has a negative id, as editors give to new nodes, and OSRM cannot "
            "name such nodes; renumber the map, as with the command osmium renumber"
        )
    way_of = np.repeat(np.arange(len(sizes)), sizes)
    # An extract is clipped, so a way may name nodes that it lacks. Their coordinates are out of range.
    located = np.abs(ys) <= 90 * 10**7
    joined = np.flatnonzero(~changes(way_of)[1:] & located[:-1] & located[1:] & (ids[:-1] != ids[1:]))
    if len(joined) == 0:
        raise InputError(f"{file.name}: the map has no roads")
    ends = np.concatenate([joined, joined + 1])
    node_ids, seen_at, tails = np.unique(ids[ends], return_index=True, return_inverse=True)
    heads, edge_ways = np.roll(tails, len(joined)), way_of[ends]
    # Where ways overlap, the edge is that of the greater class.
    keys = tails << 32 | heads
    order = np.lexsort((edge_ways, classes[edge_ways], keys))
    order = order[changes(keys[order])]
    tails, heads, edge_ways = tails[order], heads[order], edge_ways[order]
    along, starts = _segments(tails, heads, classes[edge_ways])
    first_ways = edge_ways[along[starts]]
    return RoadMap(
        node_ids=node_ids,
        lats=ys[ends[seen_at]] / 1e7,
        lons=xs[ends[seen_at]] / 1e7,
        tails=tails[along].astype(np.int32),
        heads=heads[along].astype(np.int32),
        by_nodes=np.argsort(along).astype(np.int32),
        offsets=np.append(np.flatnonzero(starts), len(along)),
        classes=classes[first_ways].astype(np.int32),
        names=names[first_ways].astype(np.int32),
        tag_bytes=np.frombuffer("\0".join(tags).encode(), np.uint8),
    )


def _segments(tails: Ints, heads: Ints, classes: Ints) -> tuple[Ints, Mask]:
    """Orders edges, which come sorted by tail and head, along their segments, and marks each one's first."""
    from scipy.sparse.csgraph import connected_components

    edges = np.arange(len(tails))
    reverse = np.searchsorted(tails << 32 | heads, heads << 32 | tails)
    previous = edges.copy()  # an edge that starts a segment points to itself
    for_cars = classes < len(_CAR_CLASSES)
    for subject, neighbours in ((for_cars, for_cars), (~for_cars, np.ones(len(edges), bool))):
        degrees = np.bincount(tails, neighbours)
        totals = np.bincount(tails, edges * neighbours).astype(np.int64)
        through = np.flatnonzero(subject & (degrees[tails] == 2))
        arriving = reverse[totals[tails[through]] - through]
        previous[through] = np.where(classes[arriving] == classes[through], arriving, through)
    links = sparse.csr_array((np.ones(len(edges), bool), (edges, previous)), (len(edges), len(edges)))
    chains = connected_components(links, directed=False)[1]
    # A ring with no junction starts at its lowest node.
    rings = np.unique(chains, return_index=True)[1][np.bincount(chains, previous == edges) == 0]
    previous[rings] = rings
    steps = (previous != edges).astype(np.int64)
    while (steps[previous] > 0).any():  # each round doubles the reach of `previous`
        steps, previous = steps + steps[previous], previous[previous]
    along = np.lexsort((steps, previous))
    return along, steps[along] == 0
