"""Phantoms, and what an array would measure of them."""
