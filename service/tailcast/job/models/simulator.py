"""Builds the model that workers run, and the fingerprint under which its calls are stored."""

import dis
import inspect
import json
import os
import re
import shlex
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from tailcast.errors import JobError
from tailcast.job.files import decode
from tailcast.job.models.command import build_command, listed_paths, output_rule, placeholders
from tailcast.job.models.fingerprint import FilesInPlace, digest
from tailcast.job.models.first_release import FirstRelease
from tailcast.job.models.manual import ManualModel, require_names
from tailcast.job.models.python import named_source, pickled_source
from tailcast.job.schema.model import Model
from tailcast.job.space import Space
from tailcast.result import jsonable
from tailcast_workers.dakota import DakotaModel
from tailcast_workers.model import SimulatorModel
from tailcast_workers.outcome import UNNAMED_OUTPUT
from tailcast_workers.python import InProcessModel, PythonModel
from tailcast_workers.source import Source
from tailcast_workers.template import to_bytes
from tailcast_workers.umbridge import UmbridgeModel

OUTPUT_NAMES = "the names in model.outputs"


class Edition(NamedTuple):
    """One state of a model. The next state has the same `model`, and differs in some `parts`."""

    model: str  # what is run, where it lies, and what it is given
    label: str  # for people
    parts: dict[str, str]  # a hash of each file and key


@dataclass(frozen=True)
class Simulator:
    model: SimulatorModel
    fingerprint: str  # of all that can change a value
    watched: tuple[str, ...]  # the files that it covers
    outputs: tuple[str, ...] | None  # None where only a call can tell
    edition: Edition
    in_place: FilesInPlace
    first_release: FirstRelease | None = None

    @property
    def limits(self) -> str:
        """A stored failure is replayed only while this is unchanged."""
        limits = f"timeout={self.model.timeout} retries={self.model.retries}"
        # These once failed calls that were good: by their exit status, or for another's fault.
        return limits + " revised" * isinstance(self.model, DakotaModel | UmbridgeModel)


_built: ContextVar[dict[object, Simulator]] = ContextVar("built")


@contextmanager
def models_read_once() -> Iterator[None]:
    """Jobs that are planned within this share one reading of each model's files."""
    token = _built.set({})
    try:
        yield
    finally:
        _built.reset(token)


def build_simulator(
    table: Model, space: Space, folder: Path, guarded: bool, withheld: Collection[str] = ()
) -> Simulator:
    """The simulator is not given the `withheld` inputs."""
    built = _built.get({})
    key = (
        repr(table),
        space.names,
        space.integers,
        (*space.row.choices.items(),),
        folder,
        guarded,
        (*withheld,),
    )
    if key not in built:
        built[key] = _build(table, space, folder, guarded, withheld)
    return built[key]


def _build(
    table: Model, space: Space, folder: Path, guarded: bool, withheld: Collection[str]
) -> Simulator:
    names = tuple(name for name in space.names if name not in withheld)
    integers = space.integers - set(withheld)
    choices = {name: texts for name, texts in space.row.choices.items() if name not in withheld}
    rules: dict[str, Any] = {
        "inputs": names,
        "integers": integers,
        "choices": choices,
        "timeout": table.timeout,
        "retries": table.retries,
        "vectorized": table.vectorized,
        "cores": table.cores,
    }
    given = [table.version, names, sorted(integers), table.vectorized, *choices.items()]
    if table.command:
        return _command(table, space, folder, rules, given, withheld)
    if table.manual:
        require_names(table.outputs, space)
        return _manual(table, ManualModel(inputs=names, integers=integers, choices=choices))
    if table.umbridge is None:
        return _python(table, folder, rules, given, guarded)
    served, in_place = _umbridge(table, space, rules), FilesInPlace([])
    config = json.dumps(served.config, sort_keys=True)
    fingerprint = in_place.fingerprint([*given, served.url, served.name, config, served.responses])
    label = f"{served.url} {served.name or ''}".strip()
    edition = _edition(label, [given, config], {OUTPUT_NAMES: served.responses}, in_place)
    return Simulator(served, fingerprint, (), served.responses or None, edition, in_place)


def _edition(
    label: str, identity: object, parts: dict[str, object], in_place: FilesInPlace
) -> Edition:
    parts |= {f"'{path}'": mark for path, mark in zip(in_place.paths, in_place.marks, strict=True)}
    hashes = {name: digest(part) for name, part in parts.items()}
    return Edition(digest([label, identity]), label, hashes)


def _manual(table: Model, model: ManualModel) -> Simulator:
    """It has no code or files, so it is known by its version and by the names in its table."""
    identity = ["manual", table.version, model.inputs, *model.choices.items()]
    outputs, in_place = tuple(table.outputs), FilesInPlace([])
    label = f"a manual model of {', '.join(model.places):.100}"
    label += f", version {table.version}" * (table.version is not None)
    edition = _edition(label, identity, {OUTPUT_NAMES: sorted(outputs)}, in_place)
    return Simulator(model, digest([identity, sorted(outputs)]), (), outputs, edition, in_place)


def _command(
    table: Model,
    space: Space,
    folder: Path,
    rules: dict[str, Any],
    given: list[Any],
    withheld: Collection[str],
) -> Simulator:
    command, paths = build_command(table, space, folder, **rules)
    for name in placeholders(command) & set(withheld):
        advice = "only inputs that appear just in quantity.of can be integrated out"
        raise JobError(f"the simulator uses {name}; {advice}", "method.integrate")
    in_place = FilesInPlace(paths)
    outputs = tuple(command.outputs) or (None if table.protocol else (UNNAMED_OUTPUT,))
    sources = dict(zip(command.templates, table.templates.values(), strict=False))
    files = {name: digest(file.content) for name, file in sorted(command.files.items())}

    def fingerprint(templates: dict[str, str], *more: object) -> str:
        arguments = tuple(argument.text for argument in command.arguments)
        parts = [*given, arguments, sorted(command.outputs.items()), command.fail_on]
        parts += [*sorted(templates.items()), *files.items()]
        parts += [table.protocol, outputs] if table.protocol else []
        return in_place.fingerprint([*parts, *more])

    texts = {name: template.text for name, template in command.templates.items()}
    as_utf8 = {name: decode(to_bytes(text)) for name, text in texts.items()}
    parts: dict[str, object] = {f"'{name}'": content for name, content in files.items()}
    parts |= {f"'{sources[name]}'": text for name, text in texts.items()}
    parts |= {OUTPUT_NAMES: sorted(command.outputs), "model.numbers": command.numbers}
    parts |= {"model.outputs": sorted(command.outputs.items()), "model.fail_on": command.fail_on}
    identity = given, str(folder), sorted(sources.items()), table.protocol
    return Simulator(
        command,
        fingerprint(texts, command.numbers, command.folders),
        (*sources.values(), *command.files, *map(str, paths)),
        outputs,
        _edition(shlex.join(table.command or ()), identity, parts, in_place),
        in_place,
        FirstRelease(command, fingerprint(as_utf8), as_utf8),
    )


def _python(
    table: Model, folder: Path, rules: dict[str, Any], given: list[Any], guarded: bool
) -> Simulator:
    function: Source | Callable[..., Any] = table.python
    label, elsewhere = jsonable(table.python), list[Path]()
    if isinstance(table.python, str):
        function, elsewhere = named_source(table.python, folder)
    model: SimulatorModel = InProcessModel(function=function, **rules)
    if guarded:
        source = function if isinstance(function, Source) else pickled_source(function)
        model = PythonModel(source=source, folder=os.getcwd(), **rules)
    fingerprint, watched, edition, in_place = python_edition(
        table, label, function, elsewhere, folder, given
    )
    return Simulator(model, fingerprint, watched, None, edition, in_place)


def python_edition(
    table: Model,
    label: str,
    function: Source | Callable[..., Any],
    elsewhere: list[Path],
    folder: Path,
    given: list[Any],
) -> tuple[str, tuple[str, ...], Edition, FilesInPlace]:
    """The fingerprint of Python code, with the files that it covers."""
    paths = [path for _, path in listed_paths(table, folder) if path.is_file()] + elsewhere
    code: dict[str, bytes] = {}
    if isinstance(function, Source):
        parts: list[object] = [function.module, function.attribute]
        parts += [(name, digest(file.code)) for name, file in sorted(function.modules.items())]
        code = {file.path: file.code for file in function.modules.values() if file.code}
        identity = [given, str(folder)]
    else:
        # An object may hide state, so without a version no earlier run can answer for it.
        parts = [uuid.uuid4().hex if table.version is None else _identify(function)]
        identity = [given, parts]
    in_place = FilesInPlace(paths)
    files = {f"'{os.path.relpath(path, folder)}'": text for path, text in code.items()}
    edition = _edition(label, identity, dict(files), in_place)
    return in_place.fingerprint(given + parts), (*code, *map(str, paths)), edition, in_place


def _umbridge(table: Model, space: Space, rules: dict[str, Any]) -> UmbridgeModel:
    url = str(table.umbridge).strip().rstrip("/")
    try:
        address = urlsplit(url)
        usable = address.scheme in ("http", "https") and address.hostname and address.port != 0
    except ValueError:
        usable = False
    if not usable or not re.fullmatch(r"[!-~]+", url) or re.search("[@?#]", url):
        raise JobError(
            f'write its address as "http://HOST:4242", not {url!r:.80}', "model.umbridge"
        )
    try:
        config = json.loads(json.dumps(table.config, allow_nan=False))
    except (TypeError, ValueError) as error:
        raise JobError(
            f"JSON cannot carry it ({error}); write it as text", "model.config"
        ) from None
    for name in space.row.choices:
        raise JobError("UM-Bridge takes only numbers; choose among those", f"inputs.{name}")
    for name, rule in table.outputs.items():
        output_rule(name, rule, space)
    responses = tuple(table.outputs)
    return UmbridgeModel(url=url, name=table.model, config=config, responses=responses, **rules)


def _identify(function: Any) -> object:
    """A versioned function's name, code and captured numbers, as far as Python shows them."""
    if hasattr(function, "func") and hasattr(function, "keywords"):  # functools.partial
        return _identify(function.func), _numbers([*function.args, *function.keywords.values()])
    if not inspect.isroutine(function) or not hasattr(function, "__code__"):
        return getattr(function, "__qualname__", type(function).__qualname__)
    return function.__qualname__, _code(function.__code__), _numbers(_captured(function))


def _captured(function: Any) -> list[Any]:
    """Its defaults, and the enclosing variables that it only reads: a counter is no parameter."""
    written = {op.argval for op in dis.get_instructions(function) if op.opname == "STORE_DEREF"}
    enclosing = inspect.getclosurevars(function).nonlocals
    return [*(function.__defaults__ or ()), *(v for k, v in enclosing.items() if k not in written)]


def _code(code: Any) -> object:
    inner = [_code(item) for item in code.co_consts if inspect.iscode(item)]
    constants = [item for item in code.co_consts if isinstance(item, int | float | str)]
    return code.co_code, code.co_names, constants, inner


def _numbers(values: Iterable[Any]) -> list[Any]:
    return [value for value in values if isinstance(value, int | float)]
