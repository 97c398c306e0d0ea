"""Runs jobs: the cluster, dispatch, resume and cancel."""
