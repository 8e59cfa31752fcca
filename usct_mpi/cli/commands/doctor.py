"""`usct doctor`."""

import click

from usct_mpi.core.errors import InputError
from usct_mpi.parallel.launch import go_without_mpi, launched_rank, launched_ranks
from usct_mpi.run.diagnosis import examine


@click.command("doctor")
def command() -> None:
    """Report the MPI, PETSc and HDF5 in use, and say how to correct any mismatch.

    Also run it the way that you will run your jobs: `mpirun -n 2 usct doctor` checks that the ranks see
    each other. The exit status is 2 after a fault, and 0 if there are only warnings.
    """
    if launched_ranks() is None:
        go_without_mpi()
    faults = []
    for finding in examine():
        if launched_rank() == 0:
            click.echo(f"{finding.level:<8} {finding.subject:<10} {finding.fact}")
            if finding.mend:
                click.echo(f"{'':<8} {'fix:':<10} {finding.mend}")
        if finding.level == "fault":
            faults.append(finding)
    if faults:
        raise InputError(f"{faults[0].subject}: {faults[0].fact}; {faults[0].mend}")
