"""What all travel-time methods share."""
