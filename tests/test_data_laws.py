import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from support import MEAN, above, assert_near, job, run
from tailcast import JobError
from tailcast.job.space import Space
from tailcast.job.spreadsheet import read_column


def test_a_density_matches_its_law_into_the_tails():
    law = Space({"x": {"dist": "density", "pdf": "exp(-x**2 / 2)", "bounds": [-9, 9]}}).laws["x"]
    z = np.linspace(-6, 6, 25)
    assert law.from_normal(z) == pytest.approx(z, abs=1e-6)
    assert law.to_normal(z) == pytest.approx(z, abs=1e-6)
    assert law.log_density(z) == pytest.approx(stats.norm.logpdf(z), abs=1e-3)


@pytest.mark.parametrize(
    ("law", "words"),
    [
        ({"pdf": "x", "bounds": [-1, 1]}, "negative"),
        ({"pdf": "1"}, "finite"),
        ({"pdf": "x * y", "bounds": [0, 1]}, "'y' is not defined"),
        ({"pdf": "exp(-x**2)", "bounds": [-1e5, 1e5]}, "narrow the bounds"),
    ],
)
def test_bad_densities(law, words):
    with pytest.raises(JobError, match=words):
        Space({"x": {"dist": "density", **law}})


def test_empirical_values_from_a_file_or_a_list():
    Path("tests.csv").write_bytes(
        "Prüfung\r\n\r\nid;Strength\r\n1;1,5\r\n2;2,5\r\n3;8\r\n".encode("cp1252")
    )
    filed = {"x": {"dist": "empirical", "file": "tests.csv", "column": "strength"}}
    listed = {"x": {"dist": "empirical", "values": [8, 1.5, 2.5]}}
    result = run(job(lambda x: x, MEAN, "mc", filed))
    assert_near(result, 4)
    assert result.estimate == run(job("x", MEAN, "mc", listed)).estimate
    assert run(job("x", above(8), "mc", listed, max_calls=100)).estimate == 0


@pytest.mark.parametrize(
    "text",
    [
        "a,x\n1,1234.5\n2,-0.25\n",
        'a,x\n1,"1,234.5"\n\n,\n3,\n2,-2.5E-1\n',
        "sep=;\na;x\n1;1.234,5\n2;\u22120,25\n",
        "Results, 2026\na\t X \n1\t1 234,5\n2\t-0,25\n",
        "x\n1234,5\n-0,25\n",
    ],
)
def test_a_column_as_spreadsheets_save_it(text):
    assert read_column(text, "x") == [1234.5, -0.25]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('x,a\n"1,234",1\n', "two ways"),
        ("x;a\n1.234;1\n", "two ways"),
        ("x,a\n1,1\nn/a,2\n", "line 3 is no number"),
        ("x;a\n1.5;1\n2,5;2\n", "another decimal mark"),
        ("x,a\n1,5,2\n", "more cells"),
        ("a,x\n,1\n,2\n,4\nTotal,7\n", "line 5 is the sum"),
        ("xx,a\n1,2\n", "did you mean 'xx'"),
    ],
)
def test_an_ambiguous_column_is_refused(text, words):
    with pytest.raises(ValueError, match=words):
        read_column(text, "x")


def test_a_lone_column_needs_no_name():
    assert math.fsum(read_column("load\n1.5\n2\n", None)) == 3.5
