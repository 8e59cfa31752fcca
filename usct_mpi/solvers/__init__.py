"""Step rules on PETSc. They know no acoustics, and no prior by name."""
