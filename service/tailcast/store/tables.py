"""The store's format. A change here needs a migration, and a new `REVISION`."""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
    Text,
    TypeDecorator,
)

REVISION = "0003"
metadata = MetaData(
    naming_convention={"ix": "ix_%(column_0_label)s", "uq": "uq_%(column_0_label)s"}
)


class AnyText(TypeDecorator[str]):
    """Text from outside, without what a database refuses: NULs, and halves of surrogate pairs."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, _: Any) -> str | None:
        return value and value.encode(errors="replace").decode().replace("\0", "\ufffd")


campaigns = Table(
    "campaigns",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("id", AnyText, nullable=False, unique=True),
    Column("name", AnyText),
    Column("served", Boolean, nullable=False),
    Column("idempotency_key", AnyText, unique=True),  # a command makes its own, from its cases
    Column("request_digest", String(64), nullable=False),
    Column("created_at", Double, nullable=False),
    Column("columns", JSON, nullable=False),
    Column("job", JSON, nullable=False),  # the base
    sqlite_autoincrement=True,
)

# Large columns come last, so that SQLite reads the small ones without them.
jobs = Table(
    "jobs",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("id", AnyText, nullable=False, unique=True),
    Column("name", AnyText),
    Column("state", String(16), nullable=False),
    Column("priority", Integer, nullable=False),
    Column("campaign", AnyText, index=True),
    Column("served", Boolean, nullable=False),  # a server took it, and so a server resumes it
    Column("owner", AnyText),  # the process that runs it
    Column("beat", BigInteger, nullable=False),  # the owner counts it up while it lives
    Column("request", String(16)),  # to the owner
    Column("digest", String(64)),  # of its work, while it runs: an equal job elsewhere waits
    Column("idempotency_key", AnyText, unique=True),
    Column("request_digest", String(64)),
    Column("run", Integer),  # the latest
    Column("created_at", Double, nullable=False),
    Column("updated_at", Double, nullable=False),
    Column("cells", JSON),  # a case's row
    Column("summary", JSON),  # of the result, or else of the progress
    Column("error", AnyText),
    Column("job", JSON, nullable=False),
    Column("progress", JSON),
    Column("result", JSON),
    Column("history", JSON),
    Index("ix_jobs_queue", "state", "campaign", "priority"),
    sqlite_autoincrement=True,
)

# One pass of an estimator over a job. It outlives the job, as the calls that it paid for do.
runs = Table(
    "runs",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("fingerprint", String(64), nullable=False, index=True),
    Column("inputs", JSON, nullable=False),  # names, in order
    Column("outputs", JSON, nullable=False),  # names, as far as seen
    Column("versions", JSON, nullable=False),
    # Runs of format 0001 lack these four.
    Column("model", String(64)),  # the same before and after an edit; a formula has none
    Column("label", AnyText),
    Column("parts", JSON),  # a hash of each of the model's files and keys
    Column("created_at", Double),
    sqlite_autoincrement=True,
)

calls = Table(
    "calls",
    metadata,
    Column("run", Integer, primary_key=True),
    Column("number", BigInteger, primary_key=True),
    # A hash of the fingerprint and the exact inputs. A formula's sample has none.
    Column("key", LargeBinary(16), index=True),
    Column("inputs", LargeBinary, nullable=False),  # little-endian doubles
    Column("outputs", Text, nullable=False),  # JSON with Infinity and NaN; a vector is [its length]
    Column("failure", String(16)),
    Column("reason", AnyText),
    Column("stderr", AnyText),
    Column("limits", Text),  # a failure is replayed under these limits alone; null retires it
    Column("seconds", Double, nullable=False),
    Column("vectors", LargeBinary),  # the outputs' vectors in turn, as little-endian doubles
    # Null unless it was made elsewhere, and then false while its check is outstanding.
    Column("imported", Boolean),
    sqlite_with_rowid=False,
)

# The calls that a run's answer used, whoever paid for them.
evaluations = Table(
    "evaluations",
    metadata,
    Column("run", Integer, primary_key=True),
    Column("position", BigInteger, primary_key=True),
    Column("call_run", Integer, nullable=False),
    Column("call_number", BigInteger, nullable=False),
    Column("value", Double),  # of the quantity
    Column("reason", AnyText),  # why a good call still gave it no value
    sqlite_with_rowid=False,
)

# The points at which a run of a manual model asked for values. They outlive the job, so that a
# file that comes back late still finds them.
asked_calls = Table(
    "asked_calls",
    metadata,
    Column("run", Integer, primary_key=True),
    Column("number", BigInteger, primary_key=True),
    Column("key", LargeBinary(16), nullable=False),  # that the call will have
    Column("inputs", LargeBinary, nullable=False),  # little-endian doubles
    sqlite_with_rowid=False,
)

# The stored calls that a job learns from, fixed when it first starts.
given_calls = Table(
    "given_calls",
    metadata,
    Column("job_key", String(64), primary_key=True),
    Column("fingerprint", String(64), nullable=False, index=True),
    Column("reason", String(16), nullable=False),
    # Pairs of run and number, as little-endian 64-bit integers.
    Column("calls", LargeBinary, nullable=False),
)
