"""Priors, one to a file. The file is named as the prior, and calls its class `PRIOR`."""

from importlib import import_module

from usct_mpi.imaging.task import Task
from usct_mpi.operators.model import Domain
from usct_mpi.priors.base import Prior


def make_prior(domain: Domain, task: Task) -> Prior:
    prior: Prior = import_module(f"{__name__}.{task.settings.prior.replace('-', '_')}").PRIOR(domain, task)
    return prior
