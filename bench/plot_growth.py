"""Draws docs/growth.svg from the results that `make bench SIZE=full` saves.

python bench/plot_growth.py results/bench.json docs/growth.svg
"""

import json
import sys
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure


def plot(results, out):
    cells = [run["extra_info"] for run in json.loads(results.read_text())["benchmarks"]]
    cells = [cell for cell in cells if "nanoseconds" in cell]
    figure = Figure((8, 3.8), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for panel, threads, title in zip(panels, (1, 2), ("one thread", "two threads"), strict=True):
        for kernel, marker in zip(dict.fromkeys(cell["kernel"] for cell in cells), "os^Dv", strict=False):
            line = [cell for cell in cells if (cell["kernel"], cell["threads"]) == (kernel, threads)]
            trips, times = ([cell[key] for cell in line] for key in ("trips", "nanoseconds"))
            panel.loglog(trips, times, marker=marker, label=kernel if threads == 1 else None)
        panel.set(title=title, xlabel="trips")
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("nanoseconds a traversal")
    figure.legend(loc="outside right center", frameon=False)
    with rc_context({"svg.fonttype": "none"}):
        figure.savefig(out)


if __name__ == "__main__":
    plot(Path(sys.argv[1]), Path(sys.argv[2]))
