"""Gathers a `command` model's templates and files, and checks them against the inputs."""

import glob
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from tailcast.errors import JobError
from tailcast.job.files import beside, read_bytes
from tailcast.job.models import templates as texts
from tailcast.job.models.precision import precision_warnings
from tailcast.job.schema.model import Model, Output
from tailcast.job.space import Space, require_name
from tailcast_workers import dakota
from tailcast_workers.command import CommandModel, File
from tailcast_workers.mpi import ranks_in
from tailcast_workers.outputs import OutputRule
from tailcast_workers.template import Template

# Outside the call's folder, such a file is more often appended to than read. Watching it would
# retire the stored calls after every run. `files` watches any file.
_LOG_SUFFIXES = ("", ".log", ".out", ".err", ".txt", ".csv", ".jsonl", ".tmp", ".pid", ".lock")
_WINDOWS_SCRIPT = re.compile(rb"\xef\xbb\xbf#!|#![^\n]*\r\n")


def build_command(
    table: Model, space: Space, folder: Path, **rules: Any
) -> tuple[CommandModel, list[Path]]:
    """The model, and the files that it uses where they are, without a copy."""
    templates = {}
    for name, source in table.templates.items():
        key = f'model.templates."{name}"'
        is_script = texts.is_shell_script(name, table.command or ())
        template = texts.read_template(beside(folder, source), key, is_script)
        texts.require_placeholders(template, space, key)
        templates[inside(name, key)] = template
    named = dakota.output_name if table.protocol else str
    outputs = {
        named(key): output_rule(named(key), rule, space) for key, rule in table.outputs.items()
    }
    if len(outputs) < len(table.outputs):
        raise JobError("two give the same name, as u[1] and u_1 do; rename one", "model.outputs")
    if table.fail_on:
        _check_regex(table.fail_on, "model.fail_on")
    listed = dict(listed_paths(table, folder))
    files = {name: _read(path, "model.files") for name, path in listed.items() if path.is_file()}
    for text in {text for listed in space.row.choices.values() for text in listed}:
        path = Path(os.path.abspath(folder / text))
        if os.path.isfile(path) and path.is_relative_to(folder) and not os.path.isabs(text):
            files[path.relative_to(folder).as_posix()] = _read(path, "inputs")
    # An old result that lies beside the job must never be read as a call's own.
    results = {*(rule.file for rule in outputs.values()), *table.state}
    exchanged = [dakota.PARAMETERS, dakota.RESULTS] if table.protocol else []
    results.update(exchanged)
    folders = {name for name, path in listed.items() if path.is_dir()}
    folders |= {os.path.dirname(name) for name in files if name in results}
    files = {name: file for name, file in files.items() if name not in results}
    filled = {
        str(parent) for name in (*files, *templates) for parent in PurePosixPath(name).parents
    }

    arguments, in_place = list(table.command or ()), []
    for index, argument in enumerate(arguments):
        texts.require_placeholders(Template(argument), space, "model.command")
        if "\0" in argument:
            raise JobError("it holds a NUL character; remove it", "model.command")
        prefix, name = re.findall(r"(?s)^(-[-\w]*=)?(.*)", argument)[0]
        path, within = Path(os.path.abspath(folder / name)), os.path.normpath(name)
        if within in templates or within in results:
            if index == 0:
                arguments[0] = f"./{within}"
        elif not os.path.isfile(path):
            if index == 0 and (program := shutil.which(name)):
                in_place.append(Path(program))
        elif os.path.isabs(name) or within.startswith("../") or (index == 0 and path.is_symlink()):
            arguments[index] = f"{prefix}{path}"
            if path.suffix.lower() not in _LOG_SUFFIXES or os.access(path, os.X_OK):
                in_place.append(path)
        else:
            files[within] = _read(path, "model.command")
            if index == 0:
                arguments[0], files[within] = f"./{within}", files[within]._replace(executable=True)
    kind: type[CommandModel] = CommandModel
    if table.protocol:
        kind = dakota.DakotaModel
        form = table.protocol.partition("-")[2] or "standard"
        rules |= {"responses": tuple(table.outputs), "form": form, "home": str(folder)}
        arguments = dakota.with_file_names(arguments)
    model = kind(
        arguments=tuple(map(Template, arguments)),
        templates=templates,
        files=files,
        folders=tuple(sorted(folders - filled - {"", "."})),
        outputs=outputs,
        numbers=table.numbers,
        fail_on=table.fail_on,
        ranks=table.ranks or ranks_in(table.command or ()) or 1,
        ranks_stated=table.ranks is not None,
        **rules,
    )
    return model, in_place


def placeholders(model: CommandModel) -> set[str]:
    """The inputs that the program is given."""
    if isinstance(model, dakota.DakotaModel):
        return set(model.places)
    return {name for placeholder in model.placeholders for name in placeholder.needs}


def command_warnings(model: CommandModel, space: Space, used_elsewhere: Iterable[str]) -> list[str]:
    """What would keep a drawn value from reaching the program as it is."""
    warnings, arguments = [], [argument.text for argument in model.arguments]
    used = placeholders(model) | set(used_elsewhere) | space.used_by_inputs
    # A placeholder that was mistyped leaves the simulator deaf to an input, without any error.
    if unused := [
        name for name, one in space.variables.items() if name not in used and not one.is_constant
    ]:
        advice = f"put {{{{{unused[0]}}}}} in a template or an argument, if it should"
        warnings.append(f"The simulator is never given {', '.join(unused)}; {advice}.")
    for name, template in model.templates.items():
        warnings += texts.template_warnings(template, space.variables, f"'{name}'")
        if texts.lacks_quit(template, arguments):
            warnings.append(texts.add_quit(f"'{name}'"))
    if model.ranks > model.cores:
        problem = f"Each call starts {model.ranks} MPI ranks on {model.cores} core(s)"
        warnings.append(f"{problem}; set model.ranks = {model.ranks}, and remove any model.cores.")
    return warnings + precision_warnings(model, space)


def listed_paths(table: Model, folder: Path) -> Iterator[tuple[str, Path]]:
    """Each file and folder of `model.files`, with its name in a call's folder."""
    for entry in table.files:
        named = Path(os.path.abspath(beside(folder, entry)))
        pattern = os.path.join(glob.escape(str(folder)), entry)
        found = [named] if os.path.exists(named) else sorted(map(Path, glob.glob(pattern)))
        if not found:
            advice = "paths are relative to the job file"
            raise JobError(f"there is no '{entry}' in {folder}; {advice}", "model.files")
        for top in map(Path, map(os.path.abspath, found)):
            root = folder if top.is_relative_to(folder) else top.parent
            for path in [top, *sorted(top.rglob("*"))] if top.is_dir() else [top]:
                name = path.relative_to(root)
                if not {"__pycache__", ".tailcast", ".git"} & set(name.parts):
                    yield name.as_posix(), path


def _read(path: Path, key: str) -> File:
    content = read_bytes(path, key)
    if _WINDOWS_SCRIPT.match(content) and b"\0" not in content:
        content = texts.plain_line_ends(content)  # it would not start otherwise
    return File(content, os.access(path, os.X_OK))


def inside(name: str, key: str) -> str:
    path = PurePosixPath(name.replace("\\", "/"))
    if path.is_absolute() or ".." in path.parts or not path.parts or "\0" in name:
        raise JobError(f"'{name}' is not inside the call's own folder; use a plain name", key)
    return str(path)


def output_rule(name: str, rule: Output, space: Space) -> OutputRule:
    key = f"model.outputs.{name}"
    require_name(name, key)
    if name in space.variables:
        raise JobError("an input has the same name; rename one", key)
    for part, regex in (("regex", rule.regex), ("after", rule.after)):
        if regex is not None:
            _check_regex(regex, f"{key}.{part}")
    file = rule.file and inside(rule.file, f"{key}.file")
    return OutputRule(rule.regex, file, rule.column, rule.after, rule.key, rule.reduce)


def _check_regex(regex: str, key: str) -> None:
    try:
        re.compile(regex)
    except re.error as error:
        advice = r"write \( for a plain bracket, and keep the regex in 'single quotes'"
        raise JobError(f"it is no regular expression ({error}); {advice}", key) from None
