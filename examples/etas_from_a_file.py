"""For analysts: learn from a file of trips, and give ETAs with intervals for a file of routes.

Run it as `python etas_from_a_file.py trips.csv routes.csv`. `etafast simulate` makes files to try it on.
"""

import sys

import etafast as ef

if len(sys.argv) != 3:
    sys.exit(__doc__)

model = ef.TravelTimeModel().fit(sys.argv[1])
print(model.summary(), end="\n\n")

etas = model.predict(sys.argv[2], level=0.95)
for trip, eta, lower, upper in zip(etas.trip_id, etas.eta, etas.lower, etas.upper, strict=True):
    print(f"trip {trip}: {eta / 60:.1f} min, and 95% of such trips take {lower / 60:.1f} to {upper / 60:.1f}")
