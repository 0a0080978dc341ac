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
    return ef.match(town.drives(600).fixes, osm, server)


@pytest.fixture(scope="session")
def model_file(history, tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    write_table(history, folder / "trips.csv")
    ef.TravelTimeModel().fit(folder / "trips.csv").save(folder / "town.model")
    return folder / "town.model"
