"""What the routes take and give, as OpenAPI shows it."""

from datetime import UTC, datetime
from typing import Any

from pydantic import BaseModel, Field, create_model

from tailcast.engine.progress import Progress
from tailcast.job import schema
from tailcast.job.job import Job
from tailcast.result import Result
from tailcast.store.jobs import JobRecord, State

_Fields = dict[str, Any]


def _optional(table: type[BaseModel], names: Any) -> _Fields:
    fields = table.model_fields
    return {
        name: (fields[name].rebuild_annotation(), Field(None, description=fields[name].description))
        for name in names
    }


RequestedModel = create_model(
    "RequestedModel",
    __base__=schema.Table,
    __doc__="A `formula`, or the `name` of a registered model.",
    **_optional(schema.Model, ("formula", "name", *schema.CALL_RULES)),
)
_request_fields: _Fields = _optional(Job, Job.model_fields)
_request_fields["model"] = (RequestedModel, ...)
JobRequest = create_model(
    "JobRequest",
    __base__=schema.Table,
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
    job: dict[str, Any]
    progress: Progress
    result: Result | None
    error: str | None
    created_at: datetime
    updated_at: datetime


def job_document(record: JobRecord) -> dict[str, Any]:
    def when(seconds: float) -> str:
        return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")

    document = {name: getattr(record, name) for name in JobDocument.model_fields}
    return document | {
        "progress": record.progress or Progress().to_dict(),
        "created_at": when(record.created_at),
        "updated_at": when(record.updated_at),
    }


class JobPage(BaseModel):
    items: list[JobDocument]
    next: str | None = Field(description="The address of the next page, if there is one.")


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


class Health(BaseModel):
    status: str
    version: str


class Problem(BaseModel):
    detail: str = Field(description="What is wrong, and what to do.")
    key: str | None = Field(None, description="The dotted key to change.")
