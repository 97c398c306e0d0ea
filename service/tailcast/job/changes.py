"""Changes to a job before it is checked: one dotted key, or a request over a model's defaults."""

import tomllib
from collections.abc import Mapping
from typing import Any

from tailcast.errors import JobError


def parse_setting(setting: str) -> tuple[str, Any]:
    """`key=value`, where the value is TOML, or else plain text."""
    key, equals, text = setting.partition("=")
    if not equals or not key.strip():
        raise JobError(f"'{setting}' is not key=value; write stop.rel_error=0.05, say", "--set")
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), text.strip()


def with_key(job: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    """A copy of the job with one dotted key set. Missing tables are made."""
    try:  # TOML's own reading lets a part be quoted: model.templates."deck.cir"
        parts, tree = [], tomllib.loads(f"{key} = 0")
        while isinstance(tree, dict):
            [(part, tree)] = tree.items()
            parts.append(part)
    except ValueError:
        parts = key.split(".")
    table = changed = dict(job)
    for depth, part in enumerate(parts[:-1], 1):
        inner = table.get(part, {})
        if not isinstance(inner, Mapping):
            whole = ".".join(parts[:depth])
            raise JobError(f"{whole} is not a table; set {whole} as a whole", key)
        table[part] = dict(inner)
        table = table[part]
    table[parts[-1]] = value
    return changed


def over_defaults(request: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """The request's tables replace the defaults', except that inputs merge by name."""
    job = {**defaults, **request}
    if all(isinstance(side.get("inputs"), Mapping) for side in (request, defaults)):
        job["inputs"] = {**defaults["inputs"], **request["inputs"]}
    return job
