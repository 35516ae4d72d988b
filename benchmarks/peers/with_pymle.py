"""pymle's Aït-Sahalia fit, with its default optimiser. Arguments: cir or ckls, and a CSV file."""

import json
import sys

import numpy as np
from pymle.core.TransitionDensity import AitSahaliaDensity
from pymle.fit.AnalyticalMLE import AnalyticalMLE
from pymle.models import CIR, CKLS

sample = np.loadtxt(sys.argv[2], skiprows=1)
if sys.argv[1] == "cir":
    model, start, bounds = CIR(), [0.1, 5, 0.4], [(0.001, 5), (0.01, 20), (0.01, 2)]
else:
    model, start = CKLS(), [0.5, -0.1, 0.4, 0.6]
    bounds = [(0, 10), (-5, 0), (0.01, 3), (0.1, 2)]
result = AnalyticalMLE(sample, bounds, 1 / 252, AitSahaliaDensity(model)).estimate_params(
    np.array(start)
)
print(json.dumps({"values": result.params.tolist(), "log_likelihood": result.log_like}))
