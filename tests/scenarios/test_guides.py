"""The how-to guides, run as a reader would run them."""

import csv
import os
import re
import shlex
import shutil
import subprocess
import sys
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from clusters import throw_away
from manual import follow
from support import ROOT, SIGMAS, TAILCAST
from tailcast import CallsNeeded
from tailcast.cli.main import app

SCORES = np.linspace(-7, 7, 281)  # a quadrature over one standard normal
WEIGHTS = stats.norm.pdf(SCORES) / stats.norm.pdf(SCORES).sum()


def lognormal(mean, cov):
    """Its values at `SCORES`."""
    spread = np.sqrt(np.log1p(cov**2))
    return mean * np.exp(spread * SCORES - spread**2 / 2)


def gumbel(mean, cov):
    scale = mean * cov * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def page(name):
    shutil.copytree(ROOT / "examples", "examples")
    return (ROOT / f"docs/how-to/{name}.md").read_text()


@pytest.fixture
def guide(monkeypatch, capsys):
    """To save time, `tailcast` runs in this process, and so does a model that needs no guard."""
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")

    def shell(line, slots):
        program, *arguments = shlex.split(line, comments=True)
        if program != "tailcast":
            return subprocess.check_output(["bash", "-c", line], text=True)
        arguments += ["--slots", str(slots)] * (arguments[0] != "check")
        if line.endswith("# exits with 3"):
            with pytest.raises(CallsNeeded):
                app(arguments, standalone_mode=False)
        else:
            assert not app(arguments, standalone_mode=False), line
        return capsys.readouterr().out

    def run(name, slots=0):
        printed = " ".join(follow(page(name), partial(shell, slots=slots)).split())
        assert "Not converged" not in printed
        assert "gave no value" not in printed
        return printed

    return run


def table(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


def assert_probability(printed, truth):
    estimate, error = re.search(r" is (\S+), about 1 in .*? error is (\S+)", printed).groups()
    assert abs(float(estimate) - truth) <= SIGMAS * float(error)


@pytest.mark.needs("ccx")
def test_calculix(guide):
    assert_probability(guide("calculix"), 1.58e-4)  # by `importance`, to 6%


@pytest.mark.needs("ngspice")
def test_ngspice(guide):
    assert_probability(guide("ngspice"), 3.487e-6)  # by `importance`, to 2%


@pytest.mark.skipif(not find_spec("openseespy"), reason="OpenSeesPy has no build for this machine")
def test_opensees(guide):
    assert_probability(guide("opensees", slots=1), 3.41e-3)  # by `importance`, to 3%


def test_an_fmu(guide):
    conductance = lognormal(0.8, 0.15)
    power = 55 * conductance / (1 - np.exp(-2 * conductance))
    assert_probability(guide("fmu", slots=1), WEIGHTS @ stats.norm(40, 2).sf(power))


def test_several_criteria(guide):
    yields = lognormal(355, 0.07) * 50 * 55**2 / 6e3
    sags = lognormal(210e3, 0.08) * 21 * 50 * 55**3 / 4e9
    either = gumbel(5000, 0.1).sf(np.minimum.outer(yields, sags))
    assert_probability(guide("criteria"), WEIGHTS @ either @ WEIGHTS)
    assert [row["criterion"] for row in table("criteria.csv")] == ["yields", "sags", "(any)"]


def test_curves_and_targets(guide):
    def exact(thickness):
        return WEIGHTS @ gumbel(120, 0.2).sf(float(thickness) * lognormal(30, 0.1))

    [solution] = re.findall(r"is 0.0001 with thickness at ([\d.]+\d)", guide("curves"))
    assert abs(np.log(exact(solution) / 1e-4)) <= SIGMAS * 0.1
    rows = table("curve.csv")
    assert len(rows) == 3
    for row in rows:
        assert abs(float(row["estimate"]) - exact(row["value"])) <= SIGMAS * float(row["std_error"])


def test_existing_runs(guide):
    printed = guide("existing-runs")
    assert f"learned from {len(table('runs.csv'))} calls" in printed
    assert "6 were made again, and agree" in printed
    assert f"Imported {len(table('done.csv'))} run(s). Next" in printed


def test_campaigns(guide):
    guide("campaigns")
    built, longer, loaded = (float(row["estimate"]) for row in table("results.csv"))
    assert 0 < built < longer < loaded


def test_trajectories(guide):
    rng, level, peak = np.random.default_rng(0), 0, 0
    for _ in range(5):
        level = np.maximum(level - 0.5 + rng.standard_normal(10**6), 0)
        peak = np.maximum(peak, level)
    assert_probability(guide("trajectories"), np.mean(peak >= 5))


@pytest.mark.needs("slurmctld")
def test_slurm():
    text = page("slurm").replace('"slurm"\n', '"slurm"\nscheduler_options.host = "127.0.0.1"\n')
    with throw_away("slurm") as beside:

        def shell(line):
            return subprocess.check_output([*beside, *TAILCAST, *line.split()[1:]], text=True)

        assert "It met its target" in " ".join(follow(text, shell).split())
