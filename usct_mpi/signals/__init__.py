"""From traces to picks and fields."""
