"""A campaign's CSV, as spreadsheets save it."""

import tracemalloc
from pathlib import Path

import pytest

from support import NORMAL, job
from tailcast import JobError
from tailcast.job.campaign.case_table import read_cases
from tailcast.job.campaign.cases import CampaignRequest, cases_of_request
from tailcast.job.tables.spreadsheet import as_text

BASE = job("Load - r", inputs={"Load": NORMAL, "r": 1, "R": 2}) | {"name": "beam"}
PLAIN = "name,inputs.Load.mean,stop.max_calls\nGröße 1,1.5,2000\n007,-0.25,\n"
CELLS = [
    {"name": "Größe 1", "inputs.Load.mean": 1.5, "stop.max_calls": 2000},
    {"name": "007", "inputs.Load.mean": -0.25},
]


def read(content, encoding=None):
    Path("cases.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_cases(Path("cases.csv"), BASE, encoding)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        f"```csv\n{PLAIN}```\n",
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.encode("cp1252"),
        PLAIN.replace(",", " , ").rstrip(),
        "name;inputs.Load.mean;stop.max_calls\nGröße 1;1,5;2.000\n007;\u22120,25;\n",
        "sep=;\nname;inputs.Load.mean;stop.max_calls\nGröße 1;1.5;2'000\n007;-25%\n",
        'name,inputs.Load.mean,stop.max_calls\n"Größe 1","1,5","2 000"\n"007","-0,25",""\n',
        "Loads, by name; draft 2,,\n,,\n\n" + PLAIN.replace("\n007", "\n,,\n\n007") + ",,\n",
        "Name\n" + PLAIN,
        ",NAME,Inputs.load.Mean,STOP.MAX_CALLS,,\n,Größe 1,1.5,2E+03,,\n,007,-.25,,,\n",
    ],
)
def test_every_form_gives_the_same_cases(content):
    table = read(content)
    assert table.columns == list(CELLS[0])
    assert [case.cells for case in table.cases] == CELLS


def test_an_empty_cell_keeps_the_base_value_and_rows_keep_their_numbers():
    first, second = read("title\n\ninputs.r,seed\n5,\n\n,3\n").cases
    assert (first.row, second.row) == (4, 6)
    assert (first.over(BASE)["inputs"]["r"], first.over(BASE)["seed"]) == (5, 0)
    assert (second.over(BASE)["inputs"]["r"], second.over(BASE)["name"]) == (1, "beam 2")


def test_cells_may_hold_text_truth_lists_and_tables():
    header = "quantity.op;method.antithetic;inputs.Load.bounds;stop;model.version\n"
    [case] = read(header + ">=;TRUE;[0, 2.5];{ max_calls = 9 };1.10\n").cases
    assert list(case.cells.values()) == [">=", True, [0, 2.5], {"max_calls": 9}, "1.10"]


def test_one_column_with_decimal_commas():
    assert [case.cells for case in read("inputs.r\n1,5\n2\n").cases] == [
        {"inputs.r": 1.5},
        {"inputs.r": 2},
    ]


def test_a_guess_is_never_silent():
    table = read("name;inputs.r\na;1,250\n")
    assert table.cases[0].cells["inputs.r"] == 1.25
    assert "decimal mark" in table.warnings[0]
    assert "Row 5 looks like a total" in read("inputs.r\n1.5\n2\n4\n7.5\n").warnings[0]
    assert read("name,inputs.r\na,1\nTotal,1\n").warnings
    assert not read("inputs.r\n1\n2\n3\n4\n").warnings
    russian = "name,seed\nБалка,1\n".encode("cp1251")  # noqa: RUF001
    assert "--encoding" in read(russian).warnings[0]
    table = read(russian, "cp1251")
    assert (table.cases[0].cells["name"], table.warnings) == ("Балка", [])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no header"),
        ("1,2\n3,4\n", "no header"),
        ("name,seed\n", "no case"),
        ("name,quantiy.threshold\na,1\n", "'quantiy.threshold' in row 1.*did you mean 'quantity"),
        ("name,load.mean\na,1\n", "did you mean 'inputs.Load.mean'"),
        ("seed,Seed\n1,2\n", "seed twice"),
        ("name,inputs.r\na,1\nb,1,5\n", "row 3 has '5' under no heading"),
        ('name,inputs.r\na,"1,250"\n', "row 2, inputs.r: '1,250' could be read in two ways"),
        ("name;inputs.r\na;1.250\n", "two ways"),
        ('name,seed\n"a,1\nb,2\n', "row 2 .*quote"),
        (b"PK\x03\x04", "workbook"),
        ("seed\n" + "1\n" * 10_001, "the most is 10,000"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_refusals(content, words):
    with pytest.raises(JobError, match=words):
        read(content)


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ("(980.75)", "write -980.75 or 980.75"),
        ("(1.250,5)", "negative number"),
        ("01/05/2024", "is a date"),
        ("2024-05-01", "is a date"),
        ("#DIV/0!", "spreadsheet's error"),
    ],
)
def test_what_a_spreadsheet_wrote_is_not_taken_for_a_formula(cell, words):
    with pytest.raises(JobError, match=f"row 3, inputs.Load.mean: .*{words}"):
        read(f"name;inputs.Load.mean\n{cell};(r + 1) / 3\nb;{cell}\n")


@pytest.mark.parametrize("text", ["=1+1", "+1", "-a", "@SUM(1)", " =1", "\t=1", "\r=1", "a;=1"])
def test_text_stays_text(text):
    for cell in as_text(text).replace("\t", ";").split(";"):
        assert cell.lstrip()[:1] not in list("=+-@")
    assert as_text("a - b; c = d") == "a - b; c = d"


@pytest.mark.parametrize(
    "heading",
    [
        "Remarks",
        "Note",
        "Date",
        "Load case",
        "Mode",
        "Step",
        "Model notes",
        "Ref. no",
        "备注",
        "Kind",
    ],
)
def test_a_column_of_remarks_is_carried(heading):
    table = read(f'{heading},inputs.r\n"as built, 2nd\nsurvey",1\n,2\n')
    assert (table.columns, table.warnings) == ([heading, "inputs.r"], [])
    assert [case.remarks for case in table.cases] == [{heading: "as built, 2nd\nsurvey"}, {}]
    assert [case.cells for case in table.cases] == [{"inputs.r": 1}, {"inputs.r": 2}]


@pytest.mark.parametrize(
    ("heading", "cell", "meant"),
    [
        ("threshold", "3", "quantity.threshold"),
        ("Treshold (mm)", "3", "quantity.threshold"),
        ("Load [kN]", "3", "inputs.Load"),
        ("Peak load", "3", "inputs.Load"),
        ("inputs_Load_mean", "3", "inputs.Load.mean"),
        ("input.Load.dist", "gumbel", "inputs.Load.dist"),
        ("Load dist", "gumbel", "inputs.Load.dist"),
        ("method name", "mc", "method.name"),
        ("op", ">", "quantity.op"),
        ("nmae", "a", "name"),
        ("sead", "3", "seed"),
    ],
)
def test_a_mistyped_key_is_no_remark(heading, cell, meant):
    with pytest.raises(JobError, match=f"did you mean '{meant}'"):
        read(f"priority,{heading}\n1,{cell}\n")
    assert read(f"priority,#{heading}\n1,{cell}\n").cases[0].remarks == {f"#{heading}": cell}


def test_numbers_that_change_nothing_are_warned_of():
    [warning] = read("No.,seed,Budget\n1,1,300\n").warnings
    assert "'Budget' is only copied" in warning
    assert "only remarks in row 3" in read("Note,seed\na,1\nChecked in May,\n").warnings[0]
    assert read("Note,seed,Note\na,1,b\n").cases[0].remarks == {"Note": "a", "Note (3)": "b"}
    assert read("state,seed\ndraft,1\n").columns == ["state (given)", "seed"]


def test_summaries_beneath_the_cases_are_warned_of():
    warnings = read("name,inputs.r\na,1\nb,2\nc,6\nMittelwert,3\nMax,6\n").warnings
    assert [warning[:5] for warning in warnings] == ["Row 5", "Row 6"]
    assert not read("name,inputs.r\nmin,1\nmean,2\nmax,6\n").warnings


def test_a_million_rows_are_refused_without_reading_them():
    Path("cases.csv").write_text("name,inputs.r\n" + "a case with a long name,1.5\n" * 10**6)
    tracemalloc.start()
    try:
        with pytest.raises(JobError, match="past row 10,001, and the most is 10,000"):
            read_cases(Path("cases.csv"), BASE)
        assert tracemalloc.get_traced_memory()[1] < Path("cases.csv").stat().st_size
    finally:
        tracemalloc.stop()


def test_a_long_file_of_few_enough_rows_is_read_whole():
    assert len(read("seed,Note\n" + f"1,{'é' * 150}\n" * 10_000).cases) == 10_000


def test_a_request_carries_remarks_too():
    cells = {"Remarks": "as built", "#": 1, "seed": 2, "nmae": "a", "span": 3}
    columns, [case] = cases_of_request(CampaignRequest(job=BASE, cases=[cells]))
    assert (columns, case.remarks) == ([*cells], {"Remarks": "as built", "#": "1"})
