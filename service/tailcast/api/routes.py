"""The routes under /v1. Stored documents are already JSON, so they go out as they are."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse, StreamingResponse

from tailcast.api import documents
from tailcast.api.documents import JobDocument, Problem, job_document
from tailcast.engine.export import evaluations_csv
from tailcast.engine.service import Service
from tailcast.job.files import decode, parse_json
from tailcast.store.jobs import State

MAX_BODY = 8 * 2**20  # bytes


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


async def _body(request: Request) -> bytes:
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_BODY:
            raise HTTPException(413, f"The body is over {MAX_BODY >> 20} MiB. Send a smaller job.")
    return bytes(body)


def _json(body: Annotated[bytes, Depends(_body)]) -> dict[str, Any]:
    """Read as a job file is, so that both doors give the same answers and the same errors."""
    return parse_json(decode(body), "The body")


Served = Annotated[Service, Depends(_service)]
Body = Annotated[dict[str, Any], Depends(_json)]

_MEANINGS = {
    401: "The server has a token, and the request lacks it",
    404: "No such job",
    409: "The job's state, or an earlier request, rules this out",
    413: "The body is too large",
    422: "Bad input; `key` names the part to change",
}


def _errors(*codes: int) -> dict[int | str, dict[str, Any]]:
    return {code: {"model": Problem, "description": _MEANINGS[code]} for code in codes}


def _takes(name: str, examples: dict[str, Any]) -> dict[str, Any]:
    content = {"schema": {"$ref": f"#/components/schemas/{name}"}, "examples": examples}
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


router = APIRouter(prefix="/v1", responses=_errors(401, 422))


@router.post(
    "/jobs",
    status_code=202,
    response_model=JobDocument,
    responses=_errors(409, 413),
    openapi_extra=_takes("JobRequest", documents.JOB_EXAMPLES),
)
def submit_job(
    service: Served,
    job: Body,
    idempotency_key: Annotated[str | None, Header(max_length=255)] = None,
) -> Response:
    """Queue a job, and poll its `Location`. A repeat with the same key gets the same job."""
    record = service.submit(job, idempotency_key or None)
    return JSONResponse(job_document(record), 202, {"Location": f"/v1/jobs/{record.id}"})


@router.get("/jobs", response_model=documents.JobPage)
def list_jobs(
    service: Served,
    request: Request,
    state: Annotated[list[State] | None, Query()] = None,
    name: str | None = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
    cursor: Annotated[int | None, Query(ge=0, lt=2**31, description="As in `next`.")] = None,
) -> Response:
    """The newest jobs first."""
    records = service.jobs.newest(state or (), name, cursor, limit + 1)
    following = None
    if records[limit:]:
        address = request.url.include_query_params(cursor=records[limit - 1].number)
        following = f"{address.path}?{address.query}"
    return JSONResponse({"items": [*map(job_document, records[:limit])], "next": following})


@router.get("/jobs/{id}", response_model=JobDocument, responses=_errors(404))
def get_job(service: Served, id: str) -> Response:
    """The job's state, its running estimate, and in the end its result."""
    return JSONResponse(job_document(service.get(id)))


@router.post("/jobs/{id}/cancel", response_model=JobDocument, responses=_errors(404, 409))
def cancel_job(service: Served, id: str) -> Response:
    """End the job's calls, and keep the estimate so far. A job that has ended stays as it is."""
    return JSONResponse(job_document(service.cancel(id)))


@router.post(
    "/jobs/{id}/extend",
    status_code=202,
    response_model=JobDocument,
    responses=_errors(404, 409, 413),
    openapi_extra=_takes("Stop", documents.STOP_EXAMPLES),
)
def extend_job(service: Served, id: str, stop: Body) -> Response:
    """Replace the job's `stop`, and go on from its stored calls."""
    record = service.extend(id, stop)
    return JSONResponse(job_document(record), 202, {"Location": f"/v1/jobs/{record.id}"})


@router.delete("/jobs/{id}", status_code=204, responses=_errors(404, 409))
def delete_job(service: Served, id: str) -> None:
    """Cancel and forget the job. Its simulator calls stay in the store for other jobs."""
    service.delete(id)


@router.get("/jobs/{id}/history", response_model=documents.History, responses=_errors(404))
def get_history(service: Served, id: str) -> Response:
    """The estimate and its interval against the calls made."""
    return JSONResponse({"items": service.jobs.history(service.get(id).id)})


@router.get(
    "/jobs/{id}/evaluations.csv",
    response_class=StreamingResponse,
    responses={200: {"content": {"text/csv": {}}}, **_errors(404)},
)
def get_evaluations(service: Served, id: str) -> Response:
    """A row for each call, failed ones too. A formula keeps a sample, once it has stopped."""
    record = service.get(id)
    name = {"Content-Disposition": f'attachment; filename="evaluations-{record.id}.csv"'}
    return StreamingResponse(
        evaluations_csv(service.engine.database, record), 200, name, "text/csv"
    )


@router.get("/models", response_model=documents.Models)
def list_models(service: Served) -> dict[str, Any]:
    """The registered models, with the tables that a request may leave out."""
    return {"items": service.registry.describe()}
