"""The REST service. It translates, and decides nothing."""
