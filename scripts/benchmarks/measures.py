"""The case that checks `usct measure` on reconstructions."""

from usct_mpi import measure, read_image


def measures(bench):
    """Each image.h5 that `scans` left in --data, measured beside its truth.h5 over the same heights"""
    for path in sorted(bench.outside_data().glob("*/image.h5")):
        image = read_image(path)
        heights = None if image.z is None else image.record["array_z"]
        found, truth = (
            measure(each, z_range=heights) for each in (image, read_image(path.with_name("truth.h5")))
        )
        print(
            f"  {path.parent.name:<12}size {found.volume / truth.volume - 1:+.1%}, "
            f"gland {found.gland_share:.1%} against {truth.gland_share:.1%}, "
            f"speed {found.mean_speed - truth.mean_speed:+.1f} m/s, "
            f"attenuation {found.mean_attenuation / truth.mean_attenuation - 1:+.0%}"
        )
