"""The models that a server's operator registered: the only code that a request can reach."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tailcast.errors import JobError, suggest
from tailcast.job.changes import over_defaults
from tailcast.job.files import read_job
from tailcast.job.schema import CALL_RULES, MODEL_KINDS, Model
from tailcast.result import jsonable

JOB_FILE = "job.toml"
HOW_TO_REGISTER = "the operator registers one as DIR/NAME/job.toml, under `serve --models DIR`"


class Registry:
    """Reads its folder anew each time, so a new model needs no restart."""

    def __init__(self, folder: Path | None) -> None:
        if folder and not folder.is_dir():
            raise JobError(f"'{folder}' is not a folder; {HOW_TO_REGISTER}", "--models")
        if folder and (folder / JOB_FILE).is_file() and not any(folder.glob(f"*/{JOB_FILE}")):
            raise JobError(f"'{folder}' is one model; give the folder above it", "--models")
        self._folder = folder and folder.absolute()

    def _folders(self) -> dict[str, Path]:
        files = sorted(self._folder.glob(f"*/{JOB_FILE}")) if self._folder else []
        return {file.parent.name: file.parent for file in files}

    def describe(self) -> list[dict[str, Any]]:
        """Each model's name, kind and defaults. Its code and paths stay private."""
        models: list[dict[str, Any]] = []
        for name in self._folders():
            try:
                job, _ = self._read(name)
            except JobError as error:
                models.append({"name": name, "kind": None, "defaults": {}, "error": str(error)})
                continue
            model = job.pop("model")
            kind = next((kind for kind in MODEL_KINDS if kind in model), None)
            models.append({"name": name, "kind": kind, "defaults": jsonable(job), "error": None})
        return models

    def with_defaults(self, request: Mapping[str, Any]) -> dict[str, Any]:
        """The whole job that a request asks for. It still names its model."""
        name = _model_name(request)
        return dict(request) if name is None else over_defaults(request, self._read(name)[0])

    def resolve(self, job: Mapping[str, Any]) -> tuple[dict[str, Any], Path]:
        """The job with the registered `[model]` in the place of its name, and that one's folder."""
        if (name := _model_name(job)) is None:
            return dict(job), Path()
        registered, folder = self._read(name)
        rules = {key: value for key, value in job["model"].items() if key in CALL_RULES}
        return {**job, "model": registered["model"] | rules}, folder

    def _read(self, name: str) -> tuple[dict[str, Any], Path]:
        folders = self._folders()  # looked up, never joined: a name is no path
        if name not in folders:
            advice = suggest(name, folders) if folders else HOW_TO_REGISTER
            raise JobError(f"no model {name!r:.80} is registered; {advice}", "model.name")
        try:
            job = read_job(folders[name] / JOB_FILE)
            if not isinstance(job.get("model"), dict):
                raise JobError("it has no [model] table")
        except JobError as error:
            problem = str(error).replace(f"{self._folder}/", "").partition("\n")[0]
            raise JobError(f"ask the operator to mend '{name}': {problem}", "model.name") from None
        return job, folders[name]


def _model_name(request: Mapping[str, Any]) -> str | None:
    """Refuses a `[model]` with anything that could be code, a path or an address."""
    model = request.get("model")
    if not isinstance(model, Mapping):
        return None
    allowed = ("formula", "name", *CALL_RULES)
    for key in model:
        if key not in allowed:
            problem = f"unknown key; {suggest(key, allowed)}"
            if key in Model.model_fields or key == "umbridge":
                problem = (
                    "a request cannot supply code, a path or an address; give a formula, or the "
                    f"name of a registered model ({HOW_TO_REGISTER})"
                )
            raise JobError(problem, f"model.{key}")
    if model.get("name") is None:
        return None
    if model.get("formula") is not None:
        raise JobError("give either formula or name, not both", "model")
    return str(model["name"])
