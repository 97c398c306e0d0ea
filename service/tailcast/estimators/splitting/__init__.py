"""Estimators that reach a rare event through a ladder of likelier ones."""
