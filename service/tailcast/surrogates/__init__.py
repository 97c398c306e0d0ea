"""Cheap models that are fitted to the calls."""
