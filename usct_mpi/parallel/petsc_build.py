"""Which builds of PETSc can be used."""

_OLDEST = (3, 18)


def build_fault(version: tuple[int, ...], scalar: str) -> str:
    """What is wrong with this build, and after a semicolon its mend; or nothing."""
    name = f"PETSc {'.'.join(map(str, version))}"
    if scalar != "float64":
        return f"{name} has {scalar} scalars; point PETSC_DIR at a real, double-precision build, or unset it"
    if version < _OLDEST:
        return (
            f"{name} is too old; load {_OLDEST[0]}.{_OLDEST[1]} or newer, or run `scripts/install --source`"
        )
    return ""
