"""Feeds damaged files to every reader, under a cap on memory and processor time.

    python tests/fuzzing.py CASES [--seed N] [--only NAME,...] [--keep FOLDER]

A case passes if its file is read, or refused with one line. Case n is the same in every run with that seed.
"""

import argparse
import contextlib
import io
import json
import logging
import os
import random
import resource
import shutil
import signal
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from pathlib import Path

import click
import psutil
from damage import damage
from samples import write_samples

from usct_mpi.core.errors import InputError

SPARE_MEMORY = 2**31
MOST_CPU_SECONDS = 20


def run_case(sample, folder, seed):
    """ "read", "refused", or what went wrong."""
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(sample.folder, folder)
    os.chdir(folder)
    damage(folder / sample.damaged, random.Random(seed))
    signal.setitimer(signal.ITIMER_PROF, MOST_CPU_SECONDS)
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            sample.read()
        return "read"
    except (InputError, click.UsageError) as error:
        return "refused" if "\n" not in str(error) else f"a message of several lines: {str(error)!r}"
    except Exception as error:
        ours = [frame for frame in traceback.extract_tb(error.__traceback__) if "usct_mpi" in frame.filename]
        return f"{type(error).__name__} at {Path(ours[-1].filename).name}:{ours[-1].lineno}: {error}"[:200]


def run_until_killed(cases, folder):
    """The outcomes of these cases, up to one that kills its process."""
    reader, writer = os.pipe()
    if (child := os.fork()) == 0:
        try:
            limit = psutil.Process().memory_info().vms + SPARE_MEMORY
            resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            logging.disable()
            warnings.simplefilter("error", RuntimeWarning)
            for sample, seed in cases:
                os.write(writer, json.dumps(run_case(sample, folder, seed)).encode() + b"\n")
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(0)
    os.close(writer)
    with os.fdopen(reader) as lines:
        outcomes = [json.loads(line) for line in lines]
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    ending = f"killed by {signal.Signals(-status).name}" if status < 0 else f"ended with status {status}"
    return outcomes + [ending] * (len(outcomes) < len(cases))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", type=int)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", help="the samples to damage [default: all but the slow ones]")
    parser.add_argument("--keep", type=Path, help="a folder for the files of the cases that fail")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        samples = write_samples(Path(scratch))
        names = (
            arguments.only.split(",") if arguments.only else [n for n, s in samples.items() if not s.is_slow]
        )
        labels = [(names[n % len(names)], f"{arguments.seed}-{n}") for n in range(arguments.cases)]
        cases, outcomes = [(samples[name], seed) for name, seed in labels], []
        while len(outcomes) < len(cases):
            outcomes += run_until_killed(cases[len(outcomes) :], Path(scratch) / "case")
        failed = [
            (*label, o) for label, o in zip(labels, outcomes, strict=True) if o not in ("read", "refused")
        ]
        for name, seed, outcome in failed:
            print(f"{name} {seed}: {outcome}")
            if arguments.keep:
                kept = shutil.copytree(samples[name].folder, arguments.keep / f"{name}-{seed}")
                damage(kept / samples[name].damaged, random.Random(seed))
    counts = Counter(outcomes)
    print(f"{len(cases)} cases: {counts['read']} read, {counts['refused']} refused, {len(failed)} failed")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
