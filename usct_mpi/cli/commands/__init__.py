"""One module for each subcommand."""

from typing import NamedTuple


class _Entry(NamedTuple):
    summary: str
    parallel: bool = False


# Listed here so that `usct --help` imports none of them.
COMMANDS = {
    "demo": _Entry("Reconstruct a built-in breast phantom and draw it.", parallel=True),
    "import": _Entry("Turn MAT, NumPy, HDF5, Excel or text files into a scan."),
    "pick": _Entry("Pick travel times from a scan's traces.", parallel=True),
    "reconstruct": _Entry("Turn a scan into a sound-speed image.", parallel=True),
    "learn": _Entry("Learn a dictionary from images.", parallel=True),
    "phantom": _Entry("Make a breast phantom."),
    "simulate": _Entry("Simulate a scan of an image.", parallel=True),
    "compare": _Entry("Score an image against a reference."),
    "measure": _Entry("Measure a breast's volume, share of gland and mean values."),
    "show": _Entry("Draw an image, a scan or a dictionary, or write an HTML viewer."),
    "export": _Entry("Write an image as NIfTI, DICOM, XDMF or MAT."),
    "info": _Entry("Say what a file holds."),
    "plan": _Entry("Predict a job's memory, time and useful number of ranks."),
    "submit": _Entry("Write a SLURM batch script and submit it."),
    "doctor": _Entry("Check the MPI, PETSc and HDF5 stack.", parallel=True),
}
