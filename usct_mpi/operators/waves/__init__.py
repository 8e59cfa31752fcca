"""Time-harmonic fields."""
