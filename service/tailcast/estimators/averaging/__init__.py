"""Estimators that average independent calls."""
