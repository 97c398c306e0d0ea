"""The job: its schema, its input laws, and the map from standard normal space."""
