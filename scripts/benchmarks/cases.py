"""The command line of scripts/benchmark."""

import argparse
import tempfile
from pathlib import Path

from accuracy import anatomy, bowl, scans, solid
from bench import ENVIRONMENT, Bench
from gradients import gradient_3d, large
from maps import maps
from measures import measures
from methods import methods
from robustness import sweep
from skins import skins, sparse
from speed import chain, growth, loops, ranks, rays, start_up, times_2d, times_3d, volume, waves

USUAL = (times_2d, times_3d, rays, waves, start_up)
SPEED = (ranks, volume, growth, chain, loops, gradient_3d, large)
ACCURACY = (methods, anatomy, skins, sparse, solid, bowl, scans, maps, measures, sweep)
CASES = {case.__name__.replace("_", "-"): case for case in (*USUAL, *SPEED, *ACCURACY)}


def main():
    parser = argparse.ArgumentParser("scripts/benchmark")
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--peers", required=True)
    parser.add_argument("--data", type=lambda name: Path(name).resolve())
    parser.add_argument("--scanner", type=lambda name: Path(name).resolve())
    parser.add_argument("--keep", type=lambda name: Path(name).resolve())
    parser.add_argument("--avx2", action="store_true")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(unknown)}; there are {', '.join(CASES)}")
    if options.avx2:
        ENVIRONMENT.update(NUMBA_CPU_NAME="x86-64-v3", NUMBA_CPU_FEATURES="")
    with tempfile.TemporaryDirectory() as folder:
        for case in [CASES[name] for name in options.cases] or USUAL:
            print(case.__doc__, flush=True)
            case(Bench(Path(folder), options.peers, options.data, options.scanner, options.keep))


if __name__ == "__main__":
    main()
