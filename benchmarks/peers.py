"""OpenTURNS's estimators on a job of `reliability.json`, each set up to do its best.

Subset sampling runs in blocks of 100, 2,000 a level. Root searches step by 1.01, out to a radius
that grows with the dimension. Cobyla takes over where Abdo and Rackwitz's search fails.
"""

import math
import re

import openturns as ot
import openturns.experimental as experimental

METHODS = ("subset", "importance", "cross_entropy", "line", "directional", "nais")
NAIS_INPUTS = 10  # beyond this it takes too long to be of use
# With fewer draws between its checks, it stops on a chance agreement of the first few.
BLOCKS = {"importance": 20, "line": 10, "directional": 20}
ROUNDING = 1e-3  # an exact method reports no error at all, and the references have some
ot.Log.Show(ot.Log.NONE)


def _marginal(dist: str, loc: float = 0, scale: float = 1, s: float = 0) -> ot.Distribution:
    return {
        "norm": lambda: ot.Normal(loc, scale),
        "lognorm": lambda: ot.LogNormal(math.log(scale), s, loc),
        "expon": lambda: ot.Exponential(1 / scale, loc),
        "uniform": lambda: ot.Uniform(loc, loc + scale),
        "logistic": lambda: ot.Logistic(loc, scale),
    }[dist]()


def _model(job: dict) -> ot.Function:
    text = job["model"]["formula"].replace("**", "^").replace("where(", "if(")
    *lines, last = re.sub(r"\bpi\b", "pi_", text).splitlines()
    script = "".join(f"var {line.replace(' = ', ' := ', 1)}; " for line in lines)
    script += f"margin := {last.split(' = ')[-1]};"
    model = ot.SymbolicFunction(list(job["inputs"]), ["margin"], script)
    # A black box has no symbolic gradient, so its differences are paid for.
    model.setGradient(ot.NonCenteredFiniteDifferenceGradient(1e-5, model.getEvaluation()))
    return model


def _form(event: ot.ThresholdEvent, start: ot.Point) -> ot.FORMResult:
    for solver in (ot.AbdoRackwitz(), ot.Cobyla()):
        solver.setStartingPoint(start)
        solver.setMaximumCallsNumber(10_000)
        try:
            (search := ot.FORM(solver, event)).run()
            return search.getResult()
        except RuntimeError:
            continue
    raise RuntimeError("no design point")


def _algorithm(method: str, event: ot.ThresholdEvent, law: ot.Distribution, calls: int):
    dimension, roots = law.getDimension(), ot.SafeAndSlow()
    roots.setStepSize(1.01)
    roots.setMaximumDistance(math.sqrt(dimension) + 7)
    if method in ("subset", "cross_entropy", "nais"):
        algorithm = {
            "subset": ot.SubsetSampling,
            "cross_entropy": lambda e: ot.StandardSpaceCrossEntropyImportanceSampling(e, 0.3),
            "nais": lambda e: ot.NAIS(e, 0.25),
        }[method](event)
        algorithm.setBlockSize(100)
        algorithm.setMaximumOuterSampling(20 if method == "subset" else 10)
        algorithm.setMaximumTimeDuration(20 if method == "nais" else 2)  # some runs never arrive
        return algorithm
    if method == "directional":
        algorithm = ot.DirectionalSampling(event, roots, ot.RandomDirection())
        cost = 2 * roots.getMaximumDistance()
    elif method == "line":
        direction = _form(event, law.getMean()).getStandardSpaceDesignPoint()
        kind = getattr(ot, "LineSampling", None) or experimental.LineSampling
        algorithm, cost = kind(event, direction, roots), roots.getMaximumDistance()
        algorithm.setAdaptiveImportantDirection(False)
    else:
        algorithm, cost = ot.PostAnalyticalImportanceSampling(_form(event, law.getMean())), 1
    algorithm.setMaximumCoefficientOfVariation(0.1)
    algorithm.setBlockSize(block := BLOCKS[method])
    algorithm.setMaximumOuterSampling(max(int(calls / cost / block), 1))
    return algorithm


def _active_learning(model: ot.Function, law: ot.Distribution) -> ot.SimulationResult:
    """Kriging in standard normal space, with the U function and subset sampling, until its bounds
    on the reliability index are within 1%, or it has added its default of 100 calls. Its last
    kriging is then sampled at length.
    """
    ot.ResourceMap.SetAsScalar("GaussianProcessFitter-OptimizationUpperBoundScaleFactor", 50.0)
    function = ot.ComposedFunction(model, law.getInverseIsoProbabilisticTransformation())
    dimension = law.getDimension()

    def sampling(function: ot.Function, blocks: int) -> ot.SubsetSampling:
        output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(dimension)))
        algorithm = ot.SubsetSampling(ot.ThresholdEvent(output, ot.Less(), 0.0))
        algorithm.setBlockSize(100)
        algorithm.setMaximumOuterSampling(blocks)
        algorithm.setMaximumTimeDuration(10)  # a kriging may fail nowhere
        return algorithm

    box = ot.JointDistribution([ot.Uniform(-4, 4)] * dimension)
    design = ot.LHSExperiment(box, max(10, 2 * dimension)).generate()
    kernel, trend = ot.MaternModel([1.0] * dimension, 2.5), ot.ConstantBasisFactory(dimension)
    (fitter := ot.GaussianProcessFitter(design, function(design), kernel, trend.build())).run()
    kind = experimental.ActiveLearningReliabilityAlgorithm
    learner = kind(fitter, sampling(function, 20), experimental.ActiveLearningUFunction(0.0, 2.0))
    learner.setConvergenceCriterion(kind.RELIABILITY_INDEX_UNCERTAINTY)
    learner.setConvergenceCriterionThreshold(0.01)
    learner.run()
    (last := sampling(learner.getResult().getGprResult().getMetaModel(), 300)).run()
    return last.getResult()


def run(job: dict, method: str) -> tuple[float, tuple[float, float] | None, int]:
    """The estimate, its 95% interval and the calls. A run that breaks estimates 0."""
    ot.RandomGenerator.SetSeed(job["seed"])
    law = ot.JointDistribution([_marginal(**entry) for entry in job["inputs"].values()])
    function = model = _model(job)
    if method == "nais":  # it takes only unbounded inputs
        function = ot.ComposedFunction(model, law.getInverseIsoProbabilisticTransformation())
        law = ot.Normal(law.getDimension())
    output = ot.CompositeRandomVector(function, ot.RandomVector(law))
    try:
        if method == "active_learning":
            result = _active_learning(model, law)
        else:
            event = ot.ThresholdEvent(output, ot.Less(), 0.0)
            (algorithm := _algorithm(method, event, law, job["stop"]["max_calls"])).run()
            result = algorithm.getResult()
        value, reach = result.getProbabilityEstimate(), result.getConfidenceLength(0.95) / 2
    except (RuntimeError, TypeError):
        return 0.0, None, model.getEvaluationCallsNumber()
    reach = max(reach, ROUNDING * value)
    return value, (value - reach, value + reach), model.getEvaluationCallsNumber()
