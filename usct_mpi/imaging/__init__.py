"""The imaging methods, the driver that they share, and their default constants."""
