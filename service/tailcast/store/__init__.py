"""Jobs, calls and results in a database. A stored call never changes its value."""
