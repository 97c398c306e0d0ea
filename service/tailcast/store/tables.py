"""The store's format. A change here needs a migration, and a new `REVISION`."""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
    Text,
)

REVISION = "0001"
metadata = MetaData(
    naming_convention={"ix": "ix_%(column_0_label)s", "uq": "uq_%(column_0_label)s"}
)

jobs = Table(
    "jobs",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("id", String(32), nullable=False, unique=True),
    Column("name", Text),
    Column("state", String(16), nullable=False, index=True),
    Column("job", JSON, nullable=False),
    Column("served", Boolean, nullable=False),  # a server took it, and so a server resumes it
    Column("owner", Text),  # the process that runs it
    Column("idempotency_key", String(255), unique=True),
    Column("request_digest", String(64)),
    Column("run", Integer),  # the latest
    Column("progress", JSON),
    Column("history", JSON),
    Column("result", JSON),
    Column("error", Text),
    Column("created_at", Double, nullable=False),
    Column("updated_at", Double, nullable=False),
    sqlite_autoincrement=True,
)

# One pass of an estimator over a job. It outlives the job, as the calls that it paid for do.
runs = Table(
    "runs",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("fingerprint", String(64), nullable=False),
    Column("inputs", JSON, nullable=False),  # names, in order
    Column("outputs", JSON, nullable=False),  # names, as far as seen
    Column("versions", JSON, nullable=False),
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
    Column("outputs", Text, nullable=False),  # JSON, but with Infinity and NaN
    Column("failure", String(16)),
    Column("reason", Text),
    Column("stderr", Text),
    Column("limits", Text),  # a failure is replayed under these limits alone; null retires it
    Column("seconds", Double, nullable=False),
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
    Column("reason", Text),  # why a good call still gave it no value
    sqlite_with_rowid=False,
)
