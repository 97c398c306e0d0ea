"""What the dashboard is told: a job's words, its sample of calls, and a draft's problems."""

import math
from contextlib import closing

import numpy as np
import pytest
from scipy import stats

import stored
from support import FALSE_ALARM, MEAN, NORMAL, SEED, UNIT, above, assert_within, job, write
from tailcast import JobError
from tailcast.engine.engine import Engine
from tailcast.engine.run.progress import Tracker
from tailcast.engine.run.stopping import StopRule
from tailcast.engine.server.preview import preview
from tailcast.engine.server.registry import Registry
from tailcast.engine.server.service import Service
from tailcast.engine.views import insight
from tailcast.engine.views.inputs import ranges, unusual
from tailcast.engine.views.reliability import reliability
from tailcast.estimators.active_learning.report import ON_TRUST, UNAUDITED, UNFOLLOWED
from tailcast.estimators.core.protocol import Estimate
from tailcast.estimators.importance.rays import MORE_CALLS_ADVICE
from tailcast.store.database import Database
from tailcast.store.jobs import Jobs
from tailcast.store.reruns import latest_runs, other_runs
from tailcast.words.answers import in_words


def cliff(idle, x, k):
    if x < -2.5:
        raise ValueError("below the mesh")
    return math.inf if x > 3 else x


def test_a_sample_keeps_the_rare_calls_and_thins_the_rest_evenly(store):
    inputs = {"idle": NORMAL, "x": NORMAL, "k": 1}
    record = stored.ended(store, job(cliff, above(2), "mc", inputs, max_calls=4000))
    with closing(Database(store)) as database:
        sample = insight.sample(database, record)
        assert insight.sample(database, record, ["idle"], fill=1)["shown"] == ["idle"]
        with pytest.raises(JobError, match="'k' is not a random input"):
            insight.sample(database, record, ["k"])
    other, events, failed = (sample["groups"][name] for name in ("other", "event", "failed"))
    assert (sample["inputs"], sample["shown"]) == (["idle", "x"], ["x", "idle"])
    assert other["total"] + events["total"] + failed["total"] == 4000
    assert len(events["values"]) == events["total"] == record.result["diagnostics"]["events"]
    assert "inf" in events["values"] and min(events["inputs"]["x"]) > 2
    assert len(failed["values"]) == record.result["failed_calls"]
    assert "below the mesh" in sample["failures"][0]["reason"]
    assert len(other["values"]) == 1200
    # With so many values, it catches a gap of 0.09 in the distribution function nine times in ten.
    assert stats.kstest(other["values"], stats.truncnorm(-2.5, 2).cdf).pvalue > FALSE_ALARM


def test_thinning_does_not_beat_against_a_lattice(store):
    method = {"name": "rqmc", "sampler": "lattice", "replicates": 2}
    inputs = {"x": UNIT, "y": UNIT}
    record = stored.ended(store, job(lambda x, y: x + y, MEAN, method, inputs, max_calls=8192))
    with closing(Database(store)) as database:
        points = insight.sample(database, record)["groups"]["other"]["inputs"]
    counts, *_ = np.histogram2d(points["x"], points["y"], 8, [(0, 1), (0, 1)])
    # It all but surely catches a beat that leaves a tenth of the cells empty.
    assert stats.chisquare(counts.ravel()).pvalue > FALSE_ALARM


def mode(share, **drivers):
    return {"share": share, "drivers": drivers}


def vector_mode(values, positions=None):
    ranked = sorted(range(len(values)), key=lambda at: -values[at])
    shape = {"trend": "high", "strongest": [f"v[{at}]" for at in ranked[:3]], "values": values}
    shape |= {"elements": range(len(values)), "medians": [0] * len(values), "positions": positions}
    return {"diagnostics": {"modes": [mode(1, v=1) | {"shapes": {"v": shape}}]}}


def shares(**intervals):
    entry = {"mean": 0, "mean_interval": [-1, 1], "std": 1, "std_interval": [0, 2]}
    entry["percentiles"] = {key: {"estimate": 0, "interval": [-1, 1]} for key in ["5", "50", "95"]}
    indices = {name: {"total": sum(x) / 2, "total_interval": x} for name, x in intervals.items()}
    return {"summary": {"f": entry | {"sensitivity": indices}}}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (vector_mode([0.2, 0.3, 0.25, 0.22, 0.18]), "when v is high."),
        (vector_mode([1, 1]), "when v is high."),
        (vector_mode([0.2, 3, 0.25, 0.2]), "(most of all v[1])"),
        (vector_mode([0.2, 3, 2.9, 0.2]), "(most of all v[1] and v[2])"),
        (vector_mode([0, 1, 2.9, 3, 0], [[0]] * 5), "(most of all v[3])"),
        (vector_mode([2.8, 2.9, 3], [[0]] * 3), "when v is high."),
        (shares(x=[0.7, 0.74], s=[0.26, 0.3]), "mainly from x (72%) and s (28%)."),
        (shares(x=[0.3, 1], s=[0, 0.56]), "partly from x (30% to 100%). The calls are too few"),
        (shares(x=[0.6, 0.9], s=[0.1, 0.4]), "mainly from x (60% to 90%) and s (10% to 40%)."),
        (shares(x=[0.06, 0.08]), "partly from x (7%)."),
        (shares(x=[0, 1], s=[0, 1]), "too few to tell which inputs"),
        ({"criteria": {"a": {"estimate": 3e-9, "interval": [1e-107, 1e-5]}}}, "(up to 1e-05)"),
        ({"interval": [1e-107, 0.002]}, "interval is up to 0.002;"),
    ],
)
def test_words_claim_only_what_the_figures_support(changes, words):
    found = {"estimate": 0.00135, "std_error": 1e-4, "interval": [0.0011, 0.0016], "seconds": 180}
    found |= {"method": "mc", "calls": 1000, "new_calls": 1000}
    assert words in " ".join(in_words(job("x", above(3)), found | changes).lines())


@pytest.mark.parametrize(
    ("ended", "so_far"),
    [
        (
            UNAUDITED,
            "The surrogate's estimate is not yet checked with fresh calls, so the interval "
            "is wide.",
        ),
        (
            UNFOLLOWED,
            "A call at extreme inputs showed a new way to fail, and that is not yet measured. "
            "The estimate may be far too low, and the interval's upper end is only a guess.",
        ),
        (f"At 1.5: Few rays met it. {MORE_CALLS_ADVICE}", "At 1.5: Few rays met it."),
        (ON_TRUST, ON_TRUST),
    ],
)
def test_a_job_that_goes_on_does_not_say_that_it_ended(ended, so_far):
    tracker = Tracker(StopRule(0.1, None, 10**6, math.inf, None, of_event=True))
    found = {"value": None, "std_error": None, "interval": None, "settled": False}
    tracker.note(Estimate(method="metamodel", warnings=(ended,), **found), 40, 0)
    assert tracker.progress(40, 40, 0, None).warnings == (so_far,)


@pytest.mark.parametrize(
    ("changes", "sentence"),
    [
        ({"estimate": None}, "The probability that x > 3 is not known yet."),
        (
            {"std_error": None, "estimate": 0.0013499},
            "The probability that x > 3 is roughly 0.00135.",
        ),
        (
            {"std_error": None, "interval": None},
            "The probability that x > 3 is about 0.00135, with no error bar.",
        ),
        (
            {"interval": [0, "inf"]},
            "Its 95% interval is 0 to inf; the standard error is 0.0001 (7.4%).",
        ),
        ({"stopped_by": "", "method": "from_the_future"}, "The job has used 1,000 calls in 3 min."),
        ({"diagnostics": {"reliability_index": 3.00001}}, "The reliability index is 3."),
        ({"diagnostics": {"modes": [mode(1, a=-0.95, b=0.05)]}}, "It fails when a is low."),
        (
            {"diagnostics": {"modes": [mode(0.999, a=0.5, b=-0.3, c=0.2), mode(0.001, a=0.01)]}},
            "Over 99% of failures come when a is high, b is low and c is high.",
        ),
        (
            {"diagnostics": {"modes": [mode(0.999, a=1), mode(0.001, a=0.01)]}},
            "Under 1% of failures come when many inputs each stray a little.",
        ),
    ],
)
def test_words(changes, sentence):
    found = {"estimate": 0.00135, "std_error": 1e-4, "interval": [0.0011, 0.0016], "seconds": 180}
    found |= {"method": "mc", "calls": 1000, "new_calls": 1000, "stopped_by": "max_calls"}
    assert sentence in in_words(job("x", above(3)), found | changes).lines()


@pytest.mark.parametrize(("low", "known"), [(0, False), (1e-6, True)])
def test_time_left_is_not_guessed_from_an_estimate_with_no_lower_bound(low, known):
    tracker = Tracker(StopRule(0.1, None, 10**6, math.inf, None, of_event=True))
    found = {"value": 3e-6, "std_error": 1e-6, "interval": (low, 0.01), "settled": False}
    tracker.note(Estimate(method="metamodel", **found), 40, 0)
    tracker.progress(40, 40, 0, None)
    assert (tracker.progress(44, 44, 0, None).seconds_left is not None) == known


@pytest.fixture
def service():
    with Engine(":memory:", slots=0) as engine:
        yield Service(engine, Registry(None), None)


def test_a_preview_lists_every_problem_by_its_key(service):
    inputs = {"a": NORMAL | {"std": -1}, "b": {"dist": "nomral"}, "c d": 1, "x": NORMAL}
    seen = preview(service, job("x", above("far"), inputs=inputs, rel_error=-1))
    assert [problem["key"] for problem in seen["problems"]] == [
        *("inputs.a.std", "inputs.b.dist", "inputs.c d", "quantity.threshold", "stop.rel_error")
    ]
    assert list(seen["laws"]) == ["x"]
    assert preview(service, job("x"))["problems"] == []
    assert service.jobs.newest() == []


def test_a_preview_reads_no_file_that_a_request_names(service):
    seen = preview(service, job("x", inputs={"x": {"dist": "empirical", "file": __file__}}))
    assert (seen["problems"][0]["key"], seen["laws"]) == ("inputs.x.file", {})
    assert "cannot supply" in seen["problems"][0]["detail"]


def test_a_preview_draws_each_law(service):
    inputs = {
        "x": {"dist": "triangular", "low": 0, "mode": 1, "high": 4},
        "count": {"dist": "binom", "n": 2, "p": 0.5},
        "pole": {"dist": "beta", "a": 0.1, "b": 2},
        "vast": {"dist": "lognorm", "s": 400},
    }
    laws = preview(service, job("x", inputs=inputs))["laws"]
    assert laws["x"]["x"][np.argmax(laws["x"]["mass"])] == pytest.approx(1, abs=0.1)
    assert laws["count"]["mass"] == pytest.approx([0.25, 0.5, 0.25])
    assert sum(laws["pole"]["mass"]) == pytest.approx(0.998, abs=1e-3)
    assert "vast" not in laws


def sample_of(store, asked, **options):
    record = stored.ended(store, asked)
    with closing(Database(store)) as database:
        return insight.sample(database, record, **options)


def history(x):
    return {"sway": np.where(np.arange(5000) == 1234, 10 + x, 0.0), "twice": 2 * x, "last": x}


def test_a_sample_has_any_output_and_a_long_vector_keeps_its_peak(store):
    sample = sample_of(
        store, job(history, above(1, of="last"), "mc", max_calls=200), wanted_outputs=["twice"]
    )
    assert (sample["outputs"], sample["vectors"]) == (["twice", "last"], ["sway"])
    other = sample["groups"]["other"]
    assert other["outputs"] == {"twice": [2 * x for x in other["inputs"]["x"]]}
    assert len(sample["curves"]["sway"]) == 24
    for curve in sample["curves"]["sway"]:
        assert len(curve["x"]) <= 200 and curve["x"][np.argmax(curve["y"])] == 1234
        assert curve["event"] == (max(curve["y"]) > 11)
    with pytest.raises(JobError, match="did you mean 'twice'"):
        sample_of(
            store, job(history, MEAN | {"of": "last"}, "mc", max_calls=9), wanted_outputs=["twise"]
        )


@pytest.mark.parametrize(
    ("quantity", "method", "is_random"),
    [
        (MEAN, "auto", True),
        (above(1), "mc", True),
        (above(3), "subset", False),
        (above(0), {"name": "auto", "expensive": True}, False),
        (MEAN, {"name": "mc", "proposal": {"x": NORMAL | {"mean": 2}}}, False),
        (MEAN, {"name": "mc", "edges": {"x": [2]}, "allocation": [1, 1]}, False),
    ],
)
def test_only_calls_that_follow_the_inputs_may_make_a_histogram(quantity, method, is_random):
    sample = sample_of("store", job("x", quantity, method, max_calls=2000))
    assert sample["random"] == is_random
    if is_random:
        groups = [group for group in sample["groups"].values() if group["total"]]
        mean = np.average(
            [np.mean(g["values"]) for g in groups], weights=[g["total"] for g in groups]
        )
        assert_within(mean, 0, 256**-0.5, catches=0.4)


def test_only_far_values_are_unusual_whatever_their_distribution():
    inputs = {
        "load": {"dist": "lognormal", "median": 10, "log_std": 0.5},
        "grade": {"dist": "choice", "values": [0, 1, 2], "weights": [1, 499, 500]},
        "dvt": NORMAL | {"size": 2},
        "wear": {"dist": "empirical", "file": "absent.csv"},
        "seed": {"dist": "seed"},
    }
    columns = ["load", "grade", "dvt[0]", "dvt[1]", "wear", "seed"]
    others = np.tile(np.arange(999.0)[:, None], 6)
    rows = np.array([[10 * math.exp(1.5), 2, 0.3, -4, 500, 2e9], [10, 0, 1.9, 0, 2000, 1]])
    found = [
        {one["name"]: one["sigmas"] for one in row}
        for row in unusual(inputs, columns, rows, others)
    ]
    assert found[0] == pytest.approx({"dvt[1]": -4, "load": 3})
    assert found[1] == pytest.approx(
        {"wear": stats.norm.isf(0.0005), "grade": stats.norm.ppf(0.001)}
    )


def test_among_many_inputs_only_those_that_the_calls_share_are_unusual():
    rows = np.random.default_rng(SEED).standard_normal((20, 70))
    rows[:, 3] = 2.2
    columns = [f"dvt[{at}]" for at in range(70)]
    found = unusual({"dvt": NORMAL | {"size": 70}}, columns, rows, rows[:0])
    names = [one["name"] for row in found for one in row]
    assert names.count("dvt[3]") == 20 and len(names) <= 26  # 63 more are beyond 2 by chance


def test_ranges_are_exact_and_no_file_is_read_for_them():
    write("wear.csv", "wear\n1\n2\n3\n")
    inputs = {
        "x": {"dist": "uniform", "low": 0, "high": 20, "size": 3},
        "wear": {"dist": "empirical", "file": "wear.csv"},
        "after": {"formula": "wear + 1"},
        "given": NORMAL | {"mean": "x[0]"},
    }
    found = ranges(inputs)
    assert (found["x"]["size"], found["x"]["percentiles"]) == (3, pytest.approx([1, 10, 19]))
    assert [*found] == ["x", "given"] and found["given"]["percentiles"] is None


@pytest.mark.parametrize(
    ("estimate", "error", "interval", "index", "ends"),
    [
        (0.00135, 1e-4, [stats.norm.sf(3.1), stats.norm.sf(2.9)], 3, [2.9, 3.1]),
        (0, 0, [0, stats.norm.sf(4)], None, [4, None]),
        (1e-6, 2e-6, [0, 1], None, [None, None]),
        (stats.norm.sf(-1), None, None, -1, None),
    ],
)
def test_the_reliability_index(estimate, error, interval, index, ends):
    found = reliability(job("x"), {"estimate": estimate, "std_error": error, "interval": interval})
    assert found["index"] == pytest.approx(index, abs=1e-4)
    assert found["interval"] == (ends and pytest.approx(ends))


def test_reruns_are_one_row_and_any_other_change_is_another(store):
    def ended(formula="x", seed=0, calls=10, **more):
        return stored.ended(store, job(formula, MEAN, "mc", seed=seed, max_calls=calls) | more)

    first, seeded, named = ended(), ended(seed=1), ended(name="a\0")
    longer, changed, latest = ended(calls=20), ended("2 * x"), ended()
    with closing(Database(store)) as database:

        def listed(before, limit):
            def newest(before, limit):
                return Jobs(database).newest(before=before, limit=limit)

            return [(one.id, runs) for one, runs in latest_runs(database, newest, before, limit)]

        assert listed(None, 3) == [(latest.id, 3), (changed.id, 1), (named.id, 1)]
        assert listed(named.number, 3) == [(seeded.id, 1)]
        assert [run["id"] for run in other_runs(database, longer)] == [latest.id, first.id]
