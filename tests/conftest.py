import os

for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")

import support  # noqa: E402, F401 (copies the environment before MPI starts)
from hypothesis.internal.conjecture import providers  # noqa: E402

# Hypothesis mixes the constants of all imported modules into its examples, even when it is derandomised.
# The examples would then depend on which tests the same worker has run before.
providers.is_local_module_file = lambda path: False
