"""The `tailcast` command. It translates, and decides nothing."""
