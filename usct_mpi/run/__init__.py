"""Whole jobs: chains of methods, slices, checkpoints, planning."""
