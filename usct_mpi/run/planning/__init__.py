"""Predicting the time and the memory of a job, from short measurements and counts of its work."""
