import pytest

from usct_mpi.core.units import format_size


@pytest.mark.parametrize(
    ("size", "text"), [(999, "999 bytes"), (1500, "1.5 kB"), (25e7, "250 MB"), (999.9e6, "1.0 GB")]
)
def test_sizes_are_written_without_exponents(size, text):
    assert format_size(size) == text
