"""The case that scores reflectivity and uncertainty."""

import numpy as np
from accuracy import scored_nodes
from scipy import ndimage, stats

from usct_mpi import read_image
from usct_mpi.core.image import grid_of, sample
from usct_mpi.io.scan_file import open_scan

# In m, and in dB/(cm MHz).
BLUR, LEAST_TISSUE_ATTENUATION = 0.8e-3, 0.2


def maps(bench):
    """Reflectivity and uncertainty on 2 ranks, for each folder in --data as the case scans has them"""
    for path in sorted(bench.outside_data().glob("*/object.h5")):
        truth = read_image(path.parent / "truth.h5")
        with open_scan(path) as scan:
            scored = scored_nodes(truth, scan.slice_z)
        for stage in ("waves", "rays"):
            flags = "--water", path.parent / "water.h5", "--stop-after", stage, "--uncertainty"
            bench.usct("reconstruct", path, *flags, "-o", "image.h5", ranks=2)
            image = read_image(bench.folder / "image.h5")
            covered, ranked = uncertainty_scores(image, truth, scored)
            print(
                f"  {path.parent.name}, {stage}: reflectivity correlates at "
                f"{reflectivity_score(image, truth, scored):.2f}; 2σ covers {covered:.1%} of the errors, "
                f"with a rank correlation of {ranked:.2f}",
                flush=True,
            )


def reflectivity_score(image, truth, scored):
    """The correlation with |∇ ln(ρc)|, both blurred."""
    steps = np.array(grid_of(truth).spacing[::-1])
    edges = np.linalg.norm(np.gradient(np.log(truth.density * truth.sound_speed), *steps), axis=0)
    found = sample(image, truth.axes, "reflectivity")
    return np.corrcoef([ndimage.gaussian_filter(each, BLUR / steps)[scored] for each in (found, edges)])[0, 1]


def uncertainty_scores(image, truth, scored):
    """Inside the breast: the share of errors under 2σ, and Spearman's correlation of σ with their size."""
    inside = scored & (truth.attenuation > LEAST_TISSUE_ATTENUATION)
    error = np.abs(sample(image, truth.axes) - truth.sound_speed)[inside]
    sigma = sample(image, truth.axes, "uncertainty")[inside]
    return np.mean(error < 2 * sigma), stats.spearmanr(sigma, error)[0]
