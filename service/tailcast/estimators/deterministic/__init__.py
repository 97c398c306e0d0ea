"""Rules with fixed nodes, which have no error bar."""
