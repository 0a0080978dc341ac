import pandas as pd
import pytest

import etafast as ef
from etafast.io import write_table
from etafast.maps.map_file import MapFile
from etafast.maps.osrm.server import local_server
from etafast.maps.simulation import MappedTown


@pytest.fixture(scope="session")
def town():
    return MappedTown()


@pytest.fixture(scope="session")
def osm(town, tmp_path_factory):
    pytest.importorskip("osmium")
    path = tmp_path_factory.mktemp("map") / "town.osm"
    path.write_text(town.osm())
    return path


@pytest.fixture(scope="session")
def server(osm, osrm):
    """The URL of the real OSRM, serving the town."""
    with local_server(MapFile.open(osm), print) as (url, _):
        yield url


@pytest.fixture(scope="session")
def few(town):
    return town.drives(6, seed=5)


@pytest.fixture
def fixes(few):
    return pd.DataFrame(few.fixes)


@pytest.fixture(scope="session")
def expected(few, osm, server):
    """What those fixes give when nothing is wrong."""
    return ef.match(few.fixes, osm, server).to_pandas()


@pytest.fixture(scope="session")
def history(town, osm, server):
    return ef.match(town.drives(400).fixes, osm, server)


@pytest.fixture(scope="session")
def model_file(history, tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    write_table(history, folder / "trips.csv")
    ef.TravelTimeModel().fit(folder / "trips.csv").save(folder / "town.model")
    return folder / "town.model"


@pytest.fixture(scope="session")
def jam(history, model_file, tmp_path_factory):
    """Trips that left at 11:45 on 2 April 2024, and took twice as long as usual."""
    trips, path = history.slice(0, 1500).to_pandas(), tmp_path_factory.mktemp("jam") / "recent.csv"
    speeds = ef.load(model_file).segment_times("Tue 12:00").to_pandas().set_index("segment_id").speed
    trips["travel_time"] = 2 * 3.6 * trips.length / trips.segment_id.map(speeds)
    elapsed = trips.groupby("trip_id").travel_time.cumsum() - trips.travel_time
    trips["entry_time"] = pd.Timestamp("2024-04-02 11:45") + pd.to_timedelta(elapsed, "s")
    trips.assign(trip_id="jam " + trips.trip_id).to_csv(path, index=False)
    return path
