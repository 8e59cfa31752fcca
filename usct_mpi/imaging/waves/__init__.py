"""What all wave methods share."""
