import sys

import numpy as np
from support import run

from usct_mpi.parallel.memory import memory_of_node, memory_per_rank
from usct_mpi.parallel.world import ALONE


def test_the_peak_is_this_process_s_own_and_not_its_parent_s():
    ballast = np.ones(400_000_000, np.uint8)
    program = "from usct_mpi.parallel.memory import peak_memory; print(peak_memory())"
    peak = float(run(sys.executable, "-c", program).stdout)
    assert 1e7 < peak < ballast.nbytes / 2


def test_a_small_allocation_limits_its_own_ranks_but_not_a_plan_for_a_later_job(monkeypatch):
    for name, value in {"JOB_ID": "7", "MEM_PER_NODE": "100"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert memory_per_rank(ALONE) == 0.8 * 100 * 2**20
    assert memory_of_node() > 1e9
