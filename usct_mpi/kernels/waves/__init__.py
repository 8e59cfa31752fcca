"""Time-harmonic waves, with time factor exp(−iωt)."""
