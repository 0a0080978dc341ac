import subprocess
import sys

import pytest

from etafast._memory import available_memory, require_memory


def test_a_job_too_large_is_refused_with_its_size_and_the_advice():
    assert 0 < available_memory() < 10**15
    require_memory(10**6, "a small job")
    with pytest.raises(
        MemoryError, match=r"a large job needs 1e\+06 GB of memory, but .* available; split it"
    ):
        require_memory(10**15, "a large job", "split it")


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_limit_on_address_space_counts():
    script = """
import resource
from etafast._memory import available_memory
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 10**8, resource.getrlimit(resource.RLIMIT_AS)[1]))
print(available_memory())
"""
    left = int(subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout)
    assert 5 * 10**7 < left <= 10**8
