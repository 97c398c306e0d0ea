"""What the routes take and give, as OpenAPI shows it."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field, create_model

from tailcast.engine.run.progress import Progress
from tailcast.job.schema.base import Section
from tailcast.job.schema.job import Job
from tailcast.job.schema.model import CALL_RULES, Model
from tailcast.result import Result
from tailcast.store.jobs import JobRecord, State, timestamp

_Fields = dict[str, Any]
_SMALL_TABLES = ("name", "seed", "confidence", "priority", "quantity", "stop")


def _optional(table: type[BaseModel], names: Any) -> _Fields:
    fields = table.model_fields
    return {
        name: (fields[name].rebuild_annotation(), Field(None, description=fields[name].description))
        for name in names
    }


RequestedModel = create_model(
    "RequestedModel",
    __base__=Section,
    __doc__="A `formula`, a `manual` model with its `outputs`, or the `name` of a registered one.",
    **_optional(Model, ("formula", "name", "manual", *CALL_RULES)),
    outputs=(list[str], Field(None, description="The names of a manual model's outputs.")),
)
_request_fields: _Fields = _optional(Job, Job.model_fields)
_request_fields["model"] = (RequestedModel, ...)
JobRequest = create_model(
    "JobRequest",
    __base__=Section,
    __doc__="A job. A registered model's own tables stand in for those that are left out.",
    **_request_fields,
)

JOB_EXAMPLES = {
    "formula": {
        "summary": "The chance that a load exceeds a strength",
        "value": {
            "model": {"formula": "strength - load"},
            "inputs": {
                "strength": {"dist": "lognormal", "mean": 30, "std": 2},
                "load": {"dist": "gumbel", "mean": 10, "std": 2},
            },
            "quantity": {"kind": "probability", "op": "<", "threshold": 0},
        },
    },
    "mean": {
        "summary": "A mean, to 0.1%",
        "value": {
            "model": {"formula": "exp(x)"},
            "inputs": {"x": {"dist": "uniform", "low": 0, "high": 1}},
            "quantity": {"kind": "mean"},
            "stop": {"rel_error": 0.001},
        },
    },
    "registered": {"summary": "A registered model, as it is", "value": {"model": {"name": "sram"}}},
}
STOP_EXAMPLES = {"tighter": {"value": {"rel_error": 0.05, "max_calls": 500_000}}}


class JobDocument(BaseModel):
    id: str
    name: str | None
    state: State
    campaign: str | None = Field(description="The campaign of which it is a case.")
    job: dict[str, Any]
    progress: Progress
    result: Result | None
    error: str | None
    created_at: datetime
    updated_at: datetime


def job_document(record: JobRecord, brief: bool = False, details: bool = True) -> dict[str, Any]:
    """A `brief` one has only the job's small tables. `details` are those of the method."""
    document = {name: getattr(record, name) for name in JobDocument.model_fields}
    document |= {
        "progress": Progress().to_dict() | (record.progress or {}),
        "created_at": timestamp(record.created_at),
        "updated_at": timestamp(record.updated_at),
    }
    if record.state == "waiting":
        document["progress"]["note"] = "Waiting for the outputs at its pending points."
    if brief:
        document["job"] = {key: record.job[key] for key in _SMALL_TABLES if key in record.job}
    for part in () if details else filter(None, (document["progress"], document["result"])):
        part.pop("sensitivity", None)
        if part.get("diagnostics"):
            part["diagnostics"] = {}
    return document


class JobPage(BaseModel):
    items: list[JobDocument]
    next: str | None = Field(description="The address of the next page, if there is one.")


class ImportedRuns(BaseModel):
    imported: int = Field(description="The runs that this request stored.")
    pending: int = Field(description="The points that the job still waits for.")
    warnings: list[str]


class HistoryPoint(BaseModel):
    calls: int
    estimate: float | None
    std_error: float | None
    interval: tuple[float, float] | None
    seconds: float


class History(BaseModel):
    items: list[HistoryPoint]


class RegisteredModel(BaseModel):
    name: str
    kind: str | None
    defaults: dict[str, Any]
    error: str | None


class Models(BaseModel):
    items: list[RegisteredModel]


class ClusterStatus(BaseModel):
    kind: str = Field(description="`embedded`, `scheduler`, a batch system, or `none` (--slots 0).")
    workers: int
    pending_workers: int = Field(description="In the batch system's queue.")
    slots: int
    busy_slots: int
    calls: int = Field(description="Of simulators, since the server started.")
    failed_calls: int
    calls_per_second: float = Field(description="Over the last ten seconds.")
    running_jobs: int
    queued_jobs: int
    note: str | None = Field(description="What calls wait for.")


class Health(BaseModel):
    status: str
    version: str


class Problem(BaseModel):
    detail: str = Field(description="What is wrong, and what to do.")
    key: str | None = Field(None, description="The dotted key to change.")
