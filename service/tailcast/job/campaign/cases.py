"""A campaign's cases: each changes some dotted keys of a base job."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import Field

from tailcast.errors import JobError, suggest
from tailcast.job.campaign.remarks import is_key, mistyped
from tailcast.job.changes import key_parts, with_key
from tailcast.job.models.command import placeholders
from tailcast.job.models.process import inputs_used
from tailcast.job.plan import Plan
from tailcast.job.schema.base import Section, Text
from tailcast_workers.command import CommandModel
from tailcast_workers.formula import Formula
from tailcast_workers.process.program import ProgramProcess

MAX_CASES = 10_000
MAX_REMARKS = 100  # columns of a request
RESULT_COLUMNS = ("state", "estimate", "std_error", "low", "high", "calls", "warnings")


@dataclass(frozen=True)
class Case:
    row: int  # from 1: the spreadsheet's row, or the place in a request's list
    cells: dict[str, Any]  # by column, without the empty ones
    title: str  # the name of its job, if it has none of its own
    remarks: dict[str, str] = field(default_factory=dict)  # that are only copied to the results
    new_inputs: set[str] = field(default_factory=set)  # that the base lacks

    @property
    def place(self) -> str:
        return f"row {self.row}" + (
            f" ({self.cells['name']!s:.60})" if "name" in self.cells else ""
        )

    def model_over(self, base: Mapping[str, Any]) -> dict[str, Any]:
        """The base with this case's [model], which says whose defaults apply."""
        cells = {key: value for key, value in self.cells.items() if key_parts(key)[0] == "model"}
        return Case(self.row, cells, self.title).over(base)

    def over(self, base: Mapping[str, Any]) -> dict[str, Any]:
        job = {**base, "name": self.title}
        # A whole table first, so that a key within it is not undone.
        for key in sorted(self.cells, key=lambda key: len(key_parts(key))):
            job = with_key(job, key, self.cells[key])
        before, after = base.get("inputs"), job.get("inputs")
        if isinstance(before, Mapping) and isinstance(after, Mapping):
            self.new_inputs.update(after.keys() - before.keys())
        return job


def title(campaign: object, number: int) -> str:
    return f"{campaign or 'case'!s:.400} {number}"


def remark_column(heading: str) -> str:
    return f"{heading} (given)" if heading in RESULT_COLUMNS else heading


def require_used(case: Case, plan: Plan) -> None:
    """A mistyped column would add an input that nothing reads, and every case would be the same."""
    used = plan.space.used_by_inputs | set(plan.domain.condition.needs if plan.domain else ())
    for one in (plan, *plan.cheap.values()):
        if isinstance(one.model, Formula):
            used |= set(one.model.needs)
        elif isinstance(one.model.model, CommandModel):
            used |= placeholders(one.model.model)
        elif isinstance(one.model.model, ProgramProcess):
            used |= inputs_used(one.model.model)
        else:
            return  # only a call could tell
        used |= set(one.of.needs if one.of else ())
    for name in sorted(case.new_inputs - used):
        others = [other for other in plan.space.variables if other not in case.new_inputs]
        raise JobError(f"the model has no such input; {suggest(name, others)}", f"inputs.{name}")


class CampaignRequest(Section):
    """A base job, and the changes that make each case of it."""

    name: Text | None = None
    job: dict[str, Any]
    cases: Annotated[list[dict[str, Any]], Field(min_length=1)] = Field(
        description="Each has a `name` and dotted job keys, such as `inputs.load.mean`."
    )


def cases_of_request(request: CampaignRequest) -> tuple[list[str], list[Case]]:
    """The columns, and the cases. A null keeps the base value, as an empty cell does."""
    if (count := len(request.cases)) > MAX_CASES:
        advice = "split them into several campaigns"
        raise JobError(f"there are {count:,}, and the most is {MAX_CASES:,}; {advice}", "cases")
    name = request.name or request.job.get("name")
    columns = {column: None for cells in request.cases for column in cells}
    given = [{k: v for k, v in cells.items() if v not in (None, "")} for cells in request.cases]
    # No warning can be given here, so a number under an unknown key is left to be refused.
    valued = {key for cells in given for key, value in cells.items() if not isinstance(value, str)}
    remarks = {
        column: remark_column(column)
        for column in [column for column in columns if not is_key(column)][:MAX_REMARKS]
        if column.startswith("#") or not (column in valued or mistyped(column, False, request.job))
    }
    cases = [
        Case(
            row,
            {key: value for key, value in cells.items() if key not in remarks},
            title(name, row),
            {remarks[key]: str(value) for key, value in cells.items() if key in remarks},
        )
        for row, cells in enumerate(given, 1)
    ]
    return [remarks.get(column, column) for column in columns], cases
