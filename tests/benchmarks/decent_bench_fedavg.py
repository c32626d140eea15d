"""decent-bench's FedAvg on a diagonal quadratic, as a script, since it needs Python 3.13 or newer.

It takes an .npz with A and b, a step and a number of rounds, and prints the best seconds and the server's x.
"""

import json
import sys
import time

import numpy as np
from decent_array import Array, interoperability
from decent_bench.agents import Agent
from decent_bench.algorithms.federated import FedAvg
from decent_bench.costs import QuadraticCost
from decent_bench.networks import FedNetwork

interoperability.set_backend("numpy")
case, seconds = np.load(sys.argv[1]), []
for _ in range(3):
    network = FedNetwork(
        [Agent(QuadraticCost(Array(np.diag(a)), Array(b))) for a, b in zip(case["A"], case["b"], strict=True)]
    )
    began = time.perf_counter()
    FedAvg(float(sys.argv[2]), selection_scheme=None).run(network, int(sys.argv[3]))
    seconds.append(time.perf_counter() - began)
print(json.dumps([min(seconds), interoperability.to_numpy(network.server().x).tolist()]))
