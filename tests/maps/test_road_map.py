import bz2
import gzip
import random
from itertools import pairwise

import numpy as np
import pytest

from etafast import InputError
from etafast.io.buffers import texts
from etafast.maps.map_file import MapFile
from etafast.maps.road_map import RoadMap
from tests.maps.helpers import osm_xml

osmium = pytest.importorskip("osmium")

STREET, PATH, MAIN = ({"highway": kind} for kind in ("residential", "footway", "primary"))


def read(tmp_path, ways, missing=()):
    ids = sorted({ref for refs, _ in ways for ref in refs} - set(missing))
    (tmp_path / "map.osm").write_text(osm_xml({k: (10 + k / 1000, 20) for k in ids}, ways))
    return RoadMap.of(MapFile.open(tmp_path / "map.osm"))


def segments(roads):
    """The nodes of each segment, by its id."""
    numbers = np.arange(len(roads.classes))
    offsets, nodes = roads.nodes_along(numbers)
    lists = (part.tolist() for part in np.split(roads.node_ids[nodes], offsets[1:-1]))
    return dict(zip(roads.labels(numbers).to_pylist(), lists, strict=True))


@pytest.mark.parametrize(
    ("ways", "some"),
    [
        pytest.param(
            [([1, 2, 3], STREET), ([5, 4, 3], STREET)], [[1, 2, 3, 4, 5]], id="a way that was split"
        ),
        pytest.param(
            [([1, 2, 3, 4], STREET), ([3, 9], STREET)], [[1, 2, 3], [3, 4], [3, 9]], id="a junction"
        ),
        pytest.param([([1, 2, 3], STREET), ([7, 2, 8], PATH)], [[1, 2, 3], [7, 2], [2, 8]], id="a crossing"),
        pytest.param([([1, 2], STREET), ([2, 3], MAIN)], [[1, 2], [2, 3]], id="a change of class"),
        pytest.param([([5, 3, 4, 5], STREET)], [[3, 4, 5, 3]], id="a ring"),
        pytest.param([([1, 2, 2, 3], STREET), ([1, 2], PATH)], [[1, 2, 3]], id="repeats"),
        pytest.param(
            [([1, 2, 3, 5, 6], STREET), ([2, 4, 5], STREET)],
            [[1, 2], [2, 3, 5], [2, 4, 5], [5, 6]],
            id="parallel",
        ),
    ],
)
def test_segments_run_between_junctions_in_both_directions(ways, some, tmp_path):
    both = some + [nodes[::-1] for nodes in some]
    assert segments(read(tmp_path, ways)) == {f"{nodes[0]}-{nodes[1]}": nodes for nodes in both}


def test_segments_agree_with_a_plain_walk_on_random_maps(tmp_path):
    for seed in range(10):
        draw = random.Random(seed)
        ways = [(draw.sample(range(1, 90), draw.randint(2, 6)), STREET) for _ in range(20)]
        near = {}
        for refs, _ in ways:
            for a, b in pairwise(refs):
                near.setdefault(a, set()).add(b), near.setdefault(b, set()).add(a)
        walks = [[a, b] for a in near if len(near[a]) != 2 for b in near[a]]
        for walk in walks:
            while len(near[walk[-1]]) == 2:
                walk += near[walk[-1]] - {walk[-2]}
        assert sorted(segments(read(tmp_path, ways)).values()) == sorted(walks)


def test_a_clipped_way_keeps_the_parts_that_have_nodes(tmp_path):
    roads = read(tmp_path, [([1, 2, 3, 4, 5], STREET)], missing=[3])
    assert set(segments(roads)) == {"1-2", "2-1", "4-5", "5-4"}
    assert (roads.first_edges(texts(["2-3", "x", "1-2-3", "9" * 30 + "-1"])) == -1).all()


def test_points_along_a_segment(tmp_path):
    roads = read(tmp_path, [([1, 2, 3, 4], STREET)])
    points = roads.points_along(
        roads.first_edges(texts(["1-2"] * 3 + ["8-9"])), np.array([166.8, -55.6, 1e6, 1])
    )
    np.testing.assert_allclose(points[:, 0], [10.0025, 10.0035, 10.004, np.nan], atol=1e-6)


def test_every_format_and_order_gives_the_same_roads_whatever_its_name(osm, tmp_path):
    with osmium.SimpleWriter(str(tmp_path / "town.pbf")) as writer:
        for item in osmium.FileProcessor(str(osm)):
            writer.add(item)
    text, wanted = osm.read_bytes(), segments(RoadMap.of(MapFile.open(osm)))
    nodes, ways, end = (text.index(tag) for tag in (b"<node", b"<way", b"</osm"))
    ways_first = text[:nodes] + text[ways:end] + text[nodes:ways] + text[end:]
    for content in (
        (tmp_path / "town.pbf").read_bytes(),
        gzip.compress(text),
        bz2.compress(text),
        ways_first,
    ):
        (tmp_path / "download").write_bytes(content)
        assert segments(RoadMap.of(MapFile.open(tmp_path / "download"))) == wanted
    (tmp_path / "cut.pbf").write_bytes((tmp_path / "town.pbf").read_bytes()[:-99])
    with pytest.raises(InputError, match=r"cut\.pbf: the map is damaged"):
        RoadMap.of(MapFile.open(tmp_path / "cut.pbf"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not an OpenStreetMap file"),
        (b"<html>Not found</html>", "not an OpenStreetMap file"),
        (b'<osm version="0.6"><node id="1" lat="1" lo', "damaged"),
        (b'<osm version="0.6"><node id="1" lat="north" lon="1"/></osm>', "damaged"),
        (b'<osm version="0.6"><node id="one" lat="1" lon="1"/></osm>', "damaged"),
        (b"BZh91AY&SY cut short", "damaged"),
        (b'<osm version="0.6"><node id="1" lat="1" lon="1"/></osm>', r"^[^:]*: the map has no roads"),
        (osm_xml({-1: (1, 1), 2: (1, 2)}, [([-1, 2], STREET)]).encode(), "node -1 has a negative id"),
    ],
)
def test_a_damaged_map_is_refused_and_leaves_no_cache(content, message, tmp_path, monkeypatch):
    monkeypatch.setenv("ETAFAST_CACHE", str(tmp_path / "cache"))
    (tmp_path / "map.osm").write_bytes(content)
    with pytest.raises(InputError, match=message):
        RoadMap.of(MapFile.open(tmp_path / "map.osm"))
    assert not (tmp_path / "cache").exists()


def test_a_damaged_cache_is_written_again(tmp_path):
    wanted = segments(read(tmp_path, [([1, 2, 3], STREET)]))
    (cached,) = MapFile.open(tmp_path / "map.osm").cache.iterdir()
    size = cached.stat().st_size
    cached.write_bytes(cached.read_bytes()[:300])
    assert segments(RoadMap.of(MapFile.open(tmp_path / "map.osm"))) == wanted
    assert cached.stat().st_size == size
