"""The `[model]` table."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    WithJsonSchema,
    model_validator,
)

from tailcast.job.schema.base import (
    AnyCase,
    Integer,
    Positive,
    Section,
    Text,
    Whole,
    WrongKey,
)
from tailcast_workers.mpi import ranks_in
from tailcast_workers.printed import Style


def _named_only(value: Any) -> Any:
    """Where a protocol says where the outputs are, their names will do."""
    if isinstance(value, str):
        raise ValueError(f'it is a list of names, even for one; write ["{value:.60}"]')
    if not isinstance(value, list) or not all(isinstance(name, str) for name in value):
        return value
    if len(set(value)) < len(value):
        raise ValueError("it has a name twice; rename one")
    return {name: {} for name in value}


def _argument_list(value: Any) -> Any:
    if isinstance(value, str):
        raise ValueError('it runs without a shell, so write a list: ["program", "argument"]')
    return value


Arguments = Annotated[list[Text], BeforeValidator(_argument_list), Field(min_length=1)]


class Output(Section):
    regex: str | None = Field(
        default=None, description="The first group of its last match is the value."
    )
    file: Text | None = Field(default=None, description="Read this file, and not stdout.")
    column: Annotated[Integer, Field(ge=1)] | Annotated[str, Field(min_length=1)] | None = Field(
        default=None, description="Of a table, by its heading or its number from 1. It is a vector."
    )
    after: Annotated[str, Field(min_length=1)] | None = Field(
        default=None, description="A regex. Only what follows its last match is read."
    )
    key: Annotated[Text, Field(min_length=1)] | None = Field(
        default=None, description="Of a JSON document, such as totals.mass."
    )
    reduce: Annotated[Literal["max", "min", "max_abs", "mean", "sum", "last"], AnyCase] | None = (
        Field(default=None, description="Makes one number of a column, a list, or all matches.")
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = [key for key in ("regex", "column", "key") if getattr(self, key) is not None]
        if sources[1:]:
            raise WrongKey(sources[1], f"give only one of {' and '.join(sources)}")
        for key in ("after", "reduce") if not sources else ():
            if getattr(self, key):
                raise WrongKey(key, "it needs to know what to read; add column = 2, say")
        return self


MODEL_KINDS = ("formula", "python", "command", "umbridge", "process", "manual", "name")
CALL_RULES = ("timeout", "retries", "version", "on_failure")
_KEYS_OF_KIND = {
    "python": ("vectorized", "files", "cores"),
    "command": (
        "templates",
        "files",
        "outputs",
        "numbers",
        "fail_on",
        "protocol",
        "cores",
        "ranks",
        "threads",
    ),
    "process": ("files", "cores"),
    "umbridge": ("model", "config", "outputs"),
    "manual": ("outputs",),
}


class Model(Section):
    formula: Text | None = None
    python: Annotated[Any, WithJsonSchema({"type": "string"})] = None
    command: Arguments | None = None
    process: Text | None = Field(
        default=None, description="A Python file that defines start, step and observe."
    )
    start: Arguments | None = Field(
        default=None, description="Makes the first state of a process, whose step is `command`."
    )
    state: list[Text] = Field(default=[], description="The files that a step hands to the next.")
    umbridge: str | None = Field(default=None, description="The address of a UM-Bridge server.")
    manual: Literal[True] | None = Field(
        default=None, description="Someone else runs the simulator, at the points asked for."
    )
    name: Text | None = Field(
        default=None, description="A model that the server's operator registered."
    )
    vectorized: bool = False
    templates: dict[str, Text] = {}
    files: list[Text] = []
    outputs: Annotated[
        dict[str, Output],
        BeforeValidator(_named_only, json_schema_input_type=dict[str, Output] | list[str]),
    ] = {}
    numbers: Annotated[Style, AnyCase] = Field(
        default="plain", description="How the program prints its numbers."
    )
    protocol: Annotated[Literal["dakota", "dakota-aprepro", "dakota-json"], AnyCase] | None = None
    model: Text | None = Field(default=None, description="Its name on the UM-Bridge server.")
    config: dict[str, Any] = Field(default={}, description="Passed on to the UM-Bridge server.")
    fail_on: Annotated[str, Field(min_length=1)] | None = None
    cores: Annotated[Integer, Field(ge=1, le=4096)] = Field(
        default=1, description="That one call uses. It takes as many slots."
    )
    ranks: Annotated[Integer, Field(ge=1, le=4096)] | None = Field(
        default=None, description="The MPI processes that the command starts."
    )
    threads: Annotated[Integer, Field(ge=1, le=4096)] | None = Field(
        default=None, description="Of each of those. A call then takes ranks times threads cores."
    )
    timeout: Positive | None = Field(default=None, description="Seconds a call.")
    retries: Annotated[Whole, Field(le=100)] = 0
    version: Text | None = Field(default=None, description="Changing it retires the stored calls.")
    on_failure: Annotated[Literal["bound", "event", "safe", "stop"], AnyCase] = "bound"

    @property
    def is_process(self) -> bool:
        return self.process is not None or self.start is not None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = [kind for kind in MODEL_KINDS if getattr(self, kind) is not None]
        if len(kinds) != 1:
            found = f"it has {' and '.join(kinds)}" if kinds else "it has none"
            raise ValueError(f"give exactly one of {', '.join(MODEL_KINDS)}; {found}")
        allowed = {*MODEL_KINDS, *CALL_RULES, *_KEYS_OF_KIND.get(kinds[0], ())}
        if self.command and (self.start or self.state):
            allowed = allowed - {"protocol"} | {"start", "state"}
            for key, example in (("start", '["./sim", "--init"]'), ("state", '["restart.bin"]')):
                if not getattr(self, key):
                    raise WrongKey(key, f"a program that steps needs it; add {key} = {example}")
        for key in sorted(self.model_fields_set - allowed):
            raise WrongKey(key, f"a '{kinds[0]}' model has no use for it; remove it")
        ruled = [name for name, rule in self.outputs.items() if rule != Output()]
        by_name = self.protocol or self.manual or self.umbridge is not None
        if self.manual and not self.outputs:
            raise WrongKey("outputs", 'name what is filled in, such as outputs = ["stress"]')
        if ruled and by_name:
            how = "you fill them in" if self.manual else "its protocol finds them"
            advice = f'{how}; list their names alone, as in ["{ruled[0]}"]'
            raise WrongKey("outputs", advice)
        if self.outputs and not (ruled or by_name) and len(self.outputs) > 1:
            raise WrongKey("outputs", "each would be the last number; give each a regex or a file")
        if not (self.python is None or isinstance(self.python, str) or callable(self.python)):
            raise WrongKey("python", 'write "model.py:function", or pass the function itself')
        return self

    @model_validator(mode="after")
    def _cores_of_ranks(self) -> Self:
        """Any two of ranks, threads and cores give the third. The command may give the ranks."""
        launched, has_cores = ranks_in(self.command or ()), "cores" in self.model_fields_set
        if self.ranks and launched not in (None, self.ranks):
            raise WrongKey("ranks", f"the command starts {launched}; make the two agree")
        if not (self.ranks or self.threads):
            return self
        ranks = self.ranks or launched or (has_cores and self.cores // (self.threads or 1)) or 1
        cores = ranks * (self.threads or (has_cores and self.cores // ranks) or 1)
        if has_cores and cores != self.cores:
            raise WrongKey("cores", f"it must be ranks times threads, such as {cores}; remove it")
        vars(self).update(ranks=ranks, cores=cores)  # not as if the job had set them
        return self
