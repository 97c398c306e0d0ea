"""The models that a server's operator registered: the only code that a request can reach."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from tailcast.errors import JobError, suggest
from tailcast.job.campaign.cases import Case
from tailcast.job.changes import over_defaults
from tailcast.job.files import read_job
from tailcast.job.schema.model import CALL_RULES, MODEL_KINDS, Model
from tailcast.job.schema.validation import validate
from tailcast.result import jsonable

JOB_FILE = "job.toml"
HOW_TO_REGISTER = "the operator registers one as DIR/NAME/job.toml, under `serve --models DIR`"
_OPERATORS_KEYS = set(Model.model_fields) - {"formula", "name", "manual", *CALL_RULES}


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

    def with_defaults(self, request: Mapping[str, Any], case: Case | None = None) -> dict[str, Any]:
        """The whole job that a request, or one case of it, asks for. It still names its model."""
        _refuse_code(request)
        name = _model_name(case.model_over(request) if case else request)
        defaults = {} if name is None else self._read(name)[0]
        defaults.pop("model", None)
        job = over_defaults(request, defaults)
        if case:
            job = case.over(job)
            _refuse_code(job, allowed=list(_code_in(defaults)))
        return job

    def folder_of(self, job: Mapping[str, Any]) -> Path:
        """Where the files of a registered model's defaults are. A request itself names none."""
        name = _model_name(job)
        return Path() if name is None else self._read(name)[1]

    def lookup(self, table: Model) -> tuple[Model, Path]:
        """The registered model that a table names, under that table's own rules for calls."""
        registered, folder = self._read(str(table.name))
        rules = table.model_dump(include=set(CALL_RULES), exclude_unset=True)
        model = validate(Model, registered["model"] | rules, within="model")
        if model.manual:  # it has no code, by which to tell it from another with the same inputs
            version = f"{model.version or 0} of {table.name}"
            model = model.model_copy(update={"version": version})
        return model, folder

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


def _code_in(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    """Whatever could be code, a path or an address, in any table of a job, with its key."""
    if len(path) > 10 or not isinstance(value, Mapping | list):
        return  # no table of the schema lies so deep
    is_model = path[-1:] in (("model",), ("reduced",)) and not {"inputs", "proposal"} & set(path)
    for key, inner in value.items() if isinstance(value, Mapping) else enumerate(value):
        place = (*path, str(key))
        if is_model and key == "outputs" and "manual" in value:
            continue  # names alone
        if is_model and key in _OPERATORS_KEYS:
            yield ".".join(place), inner
        elif (
            isinstance(value, Mapping)
            and key == "file"
            and ("dist" in value or path[-1:] in (("fit",), ("field",)))
        ):
            yield ".".join(place), (inner, value.get("column"), value.get("sheet"))
        else:
            yield from _code_in(inner, place)


def _refuse_code(job: Mapping[str, Any], allowed: Sequence[tuple[str, Any]] = ()) -> None:
    """`allowed` is what the operator wrote."""
    for key, value in _code_in(job):
        if (key, value) not in allowed:
            advice = f"give a formula, or the name of a registered model ({HOW_TO_REGISTER})"
            if key.endswith(".file"):
                advice = f"give the data as {'points' if '.field.' in key else 'values'} = [...]"
            raise JobError(f"a request cannot supply code, a path or an address; {advice}", key)
