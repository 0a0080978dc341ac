"""For researchers: how fast does each method's risk fall as the grid and its history grow?

With N = p³ trips, the paper's rate O(p²/N) for the segment estimator is a slope of −1 against p.
"""

import numpy as np

import etafast as ef

sizes = [10, 20, 40]
table = ef.run_experiment(p=sizes, exponent=3, queries=200)
methods, risks = table["method"].to_numpy(), table["mean_risk"].to_numpy()

print(f"{'method':<15}slope of log risk against log p")
for method in dict.fromkeys(methods):
    slope = np.polyfit(np.log(sizes), np.log(risks[methods == method]), 1)[0]
    print(f"{method:<15}{slope:5.2f}")
