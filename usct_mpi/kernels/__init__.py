"""Serial kernels. Nothing here knows of MPI, PETSc or files."""
