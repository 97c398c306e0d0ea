"""Runs that were imported with no check may come from another model, or from swapped columns."""

from collections.abc import Collection

from tailcast.store.database import Database
from tailcast.store.imports import with_unchecked_calls
from tailcast.store.upkeep import ID_LENGTH


def unchecked_imports(database: Database, runs: Collection[int]) -> list[str]:
    """A warning, if any of these runs of the store is such an import."""
    if not (models := with_unchecked_calls(database, runs)):
        return []
    ids = " ".join(fingerprint[:ID_LENGTH] for fingerprint in models)
    return [
        "This job uses imported runs that were never checked against the model. Wrong ones cost "
        "many more calls, and can spoil the answer. To check them, import their file again without "
        f"--checks 0. To remove them, run `tailcast store prune {ids} --imported`."
    ]
