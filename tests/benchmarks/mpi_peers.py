"""DGD on a cycle with one node a rank: written by hand in mpi4py, and by DISROPT.

Under mpiexec: mpi_peers.py by_hand|disropt CASE.npz ALPHA ROUNDS. Rank 0 prints the seconds that the
rounds took, the CPU seconds of all ranks in them, and the iterates.
"""

import json
import sys
import time

import numpy as np
from mpi4py import MPI

comm = MPI.COMM_WORLD
me, case = comm.rank, np.load(sys.argv[2])
w, a, b = case["W"][me], case["A"][me], case["b"][me]
neighbours = [int(j) for j in np.flatnonzero(w) if j != me]
alpha, rounds = float(sys.argv[3]), int(sys.argv[4])


def by_hand():
    def work():
        x, theirs = np.zeros_like(b), np.empty((len(neighbours), len(b)))
        for _ in range(rounds):
            requests = [comm.Irecv(row, j) for row, j in zip(theirs, neighbours, strict=True)]
            requests += [comm.Isend(x, j) for j in neighbours]
            while not MPI.Request.Testall(requests):  # Waitall spins, which would flatter netsim
                time.sleep(1e-5)
            x = w[me] * x + w[neighbours] @ theirs - alpha * (a * x + b)
        return x

    return work


def disropt():
    from disropt.agents import Agent
    from disropt.algorithms.subgradient import SubgradientMethod
    from disropt.functions import QuadraticForm, Variable
    from disropt.problems import Problem

    agent = Agent(in_neighbors=neighbours, out_neighbors=neighbours, in_weights=w.tolist(), auto_local=False)
    agent.set_problem(Problem(QuadraticForm(Variable(len(b)), np.diag(a) / 2, b[:, None])))
    method = SubgradientMethod(agent, np.zeros((len(b), 1)))
    return lambda: (method.run(rounds, alpha), method.get_result().ravel())[1]


work = {"by_hand": by_hand, "disropt": disropt}[sys.argv[1]]()
comm.Barrier()
began, used = time.perf_counter(), time.process_time()
x = work()
found = comm.gather((time.perf_counter() - began, time.process_time() - used, x.tolist()))
if found:
    seconds, cpu, iterates = zip(*found, strict=True)
    print(json.dumps([max(seconds), sum(cpu), iterates]))
