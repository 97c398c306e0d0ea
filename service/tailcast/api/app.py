"""Puts the routes together with the token check, the error format and the OpenAPI document."""

import hmac
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any

from fastapi import Depends, FastAPI, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, RedirectResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic.json_schema import models_json_schema

from tailcast import JobError, JobFailed, __version__
from tailcast.api.documents import Health, JobRequest
from tailcast.api.routes import router
from tailcast.engine.service import Conflict, NoSuchJob, Service

_STATUS = {JobError: 422, NoSuchJob: 404, Conflict: 409, JobFailed: 503}


def create_app(service: Service, token: str | None) -> FastAPI:
    app = FastAPI(
        title="Tailcast",
        version=__version__,
        summary="Failure probabilities and means of an expensive simulator.",
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    app.include_router(router, dependencies=[Depends(_token_check(token))] if token else [])

    @app.get("/healthz")
    async def health() -> Health:
        """Needs no token."""
        return Health(status="ok", version=__version__)

    @app.get("/", include_in_schema=False)
    async def home() -> Response:
        return RedirectResponse("/docs")

    for kind, status in _STATUS.items():
        app.add_exception_handler(kind, _answer_with(status))
    app.add_exception_handler(RequestValidationError, _bad_parameter)
    _describe_bodies(app)
    return app


def _token_check(token: str) -> Callable[..., Any]:
    bearer = HTTPBearer(auto_error=False)

    async def check(given: Annotated[HTTPAuthorizationCredentials | None, Depends(bearer)]) -> None:
        if not given or not hmac.compare_digest(given.credentials.encode(), token.encode()):
            advice = "Send the server's TAILCAST_TOKEN as 'Authorization: Bearer TOKEN'."
            raise HTTPException(401, advice, {"WWW-Authenticate": "Bearer"})

    return check


def _answer_with(status: int) -> Callable[[Request, Exception], Response]:
    def answer(_: Request, error: Exception) -> Response:
        return JSONResponse({"detail": str(error), "key": getattr(error, "key", None)}, status)

    return answer


def _bad_parameter(request: Request, error: Any) -> Response:
    fault = error.errors()[0]
    return _answer_with(422)(request, JobError(fault["msg"], str(fault["loc"][1])))


def _describe_bodies(app: FastAPI) -> None:
    """The routes read their own bodies, so FastAPI does not know these schemas."""
    generate = app.openapi

    @cache
    def openapi() -> dict[str, Any]:
        document = generate()
        _, found = models_json_schema(
            [(JobRequest, "validation")], ref_template="#/components/schemas/{model}"
        )
        document["components"]["schemas"] |= found["$defs"]
        return document

    app.openapi = openapi  # type: ignore[method-assign]
