"""Priors, as penalties on the distributed image: value, gradient, curvature and proximal map."""
