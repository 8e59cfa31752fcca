"""Travel times along bent rays."""
