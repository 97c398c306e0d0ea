"""The models that a server's operator registered: the only code that a request can reach."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tailcast.errors import JobError, suggest
from tailcast.job.changes import over_defaults
from tailcast.job.files import read_job
from tailcast.job.schema import CALL_RULES, MODEL_KINDS, Model
from tailcast.job.validation import validate
from tailcast.result import jsonable

JOB_FILE = "job.toml"
HOW_TO_REGISTER = "the operator registers one as DIR/NAME/job.toml, under `serve --models DIR`"
_OPERATORS_KEYS = {*Model.model_fields, "umbridge"} - {"formula", "name", *CALL_RULES}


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
        _refuse_code(request)
        name = _model_name(request)
        return dict(request) if name is None else over_defaults(request, self._read(name)[0])

    def folder_of(self, job: Mapping[str, Any]) -> Path:
        """Where the files of a registered model's defaults are. A request itself names none."""
        name = _model_name(job)
        return Path() if name is None else self._read(name)[1]

    def lookup(self, table: Model) -> tuple[Model, Path]:
        """The registered model that a table names, under that table's own rules for calls."""
        registered, folder = self._read(str(table.name))
        rules = table.model_dump(include=set(CALL_RULES), exclude_unset=True)
        return validate(Model, registered["model"] | rules, within="model"), folder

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


def _model_name(job: Mapping[str, Any]) -> str | None:
    model = job.get("model")
    name = model.get("name") if isinstance(model, Mapping) else None
    return None if name is None else str(name)


def _refuse_code(value: Any, path: tuple[str, ...] = ()) -> None:
    """Refuses whatever could be code, a path or an address, in any table of a request."""
    if len(path) > 10 or not isinstance(value, Mapping | list):
        return  # no table of the schema lies so deep
    is_model = path[-1:] in (("model",), ("reduced",)) and not {"inputs", "proposal"} & set(path)
    for key, inner in value.items() if isinstance(value, Mapping) else enumerate(value):
        place = (*path, str(key))
        unsafe = key in _OPERATORS_KEYS if is_model else key == "file" and "dist" in value
        if unsafe:
            advice = f"give a formula, or the name of a registered model ({HOW_TO_REGISTER})"
            raise JobError(
                "a request cannot supply code, a path or an address; "
                + (advice if is_model else "give the data as values = [...]"),
                ".".join(place),
            )
        _refuse_code(inner, place)
