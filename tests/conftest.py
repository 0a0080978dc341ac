import platform
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from etafast import InputError

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# A shell starts background jobs with Ctrl-C ignored, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared_file():
    """Finds a file that is not shipped with the project, or skips the test."""

    def find(name):
        if not (SHARED / name).exists():
            pytest.skip(f"../shared/{name} is not shipped with the project")
        return SHARED / name

    return find


@pytest.fixture(scope="session", autouse=True)
def map_cache(tmp_path_factory):
    """Keeps what the tests build from maps out of the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ETAFAST_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def osrm():
    """The real OSRM, which `make test` installs wherever a build exists. Skips the test elsewhere."""
    from etafast.maps.installation import find_osrm

    try:
        return find_osrm()
    except InputError as error:
        pytest.skip(f"OSRM may have no build for {platform.system()} {platform.machine()}: {error}")


def pytest_make_parametrize_id(val, argname):
    """Test processes must agree on names, and compressed bytes hold the time at which they were made."""
    return argname if isinstance(val, bytes) else None
