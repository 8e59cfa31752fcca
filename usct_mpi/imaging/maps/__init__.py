"""Maps that are made once the sound speed is known."""
