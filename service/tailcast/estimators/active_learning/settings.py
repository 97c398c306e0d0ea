"""The numbers that decide what the learner does, each with where it came from.

*Derived* follows from the argument beside it. *Tuned* was set by trial on the problems of
`benchmarks/`, and has no deeper ground: measure a change as docs/reference/benchmarks.md describes.
Step sizes and sample sizes of searches that make no call stand beside their code.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class PolicySettings:
    """When to learn, to audit, and to give up. Variances are those of one audit call, over P^2."""

    # Tuned. The learning budget is this many calls, and so many more for each input:
    learning_budget: tuple[int, int] = 140, 3
    # Tuned. The most that new modes may add to it, in the same form:
    most_earned: tuple[int, int] = 300, 5
    # Tuned. After so many times the learning budget, a new mode goes to another method:
    new_modes_until: float = 1.2
    # Tuned. Calls, in the same form, after which the event counts as not found:
    search_budget: tuple[int, int] = 40, 2
    # Tuned. Learning ends when an audit to 10% would add this share to the calls:
    audit_share: float = 0.35
    # Tuned. It has stalled when 1 / stall times the calls leave over this share of the variance:
    stall: float = 0.6
    # Tuned. With more, importance sampling takes over. Auditing up to 7 would save calls, but a fit
    # that is so poor has often lost a mode:
    rough_variance: float = 3.0
    # Derived. From this probability, plain sampling reaches 10% in 300 calls, as a hard fit does:
    likely: float = 0.25
    # Tuned. With fewer calls left, a poor audit still beats another method's fresh start:
    handover_calls: int = 150
    # Tuned. The last third of a budget, but no more than this, is kept for scouts and an audit:
    wrap_up_calls: int = 60


@dataclass(frozen=True)
class PosteriorSettings:
    """How far the surrogate's own uncertainty is believed."""

    # Tuned. Beyond so many standard deviations a sign counts as certain, or the tiny chances of
    # failure in the bulk would outweigh a rare event:
    sure: float = 2.5
    # Derived. The same for a simulator's own noise, whose tail is then 1e-9:
    sure_with_noise: float = 6.0
    # Tuned. Uncertainty may move a boundary by this distance in u. Anything beyond is left to the
    # scouts, since a steep mode never shows its value in the bulk:
    reach: float = 0.5
    # Tuned. An error of so many standard deviations shows a wrong shape, not a loose fit:
    gross_error: float = 3.0
    # Tuned. With errors this many times their standard deviations, even an audited fit starts anew:
    overconfident: float = 2.0
    # Tuned. The latest calls whose gross errors count:
    remembered: int = 40


@dataclass(frozen=True)
class AuditSettings:
    # Derived. A quarter of the usual target of 10%, so the population adds 3% to that error:
    population_error: float = 0.025
    # Tuned, for arithmetic:
    largest_population: int = 12_000
    # Tuned. The weight of calls where the surrogate is sure, beside those where it is not:
    defensive: float = 0.3
    # Derived. Those calls go mostly to the safe points next in line, which hold as much probability
    # as the event: a surrogate that misses half of it errs there. These are their densities deep in
    # the event and anywhere in the population, beside the density there:
    inside: float = 0.15
    anywhere: float = 0.15
    # Derived. Calls that expect ln 2 disagreements see none half of the time:
    unseen_disagreements: float = 0.7
    # Tuned. A surrogate that took more calls to learn is allowed more, up to `hardest` times:
    easy_calls: int = 80
    hardest: int = 4
    # Tuned. An audit has at least one call for so many of learning, within these limits:
    learning_calls_each: int = 8
    fewest_calls: int = 8
    ample_calls: int = 48
    # Tuned. A fit with this share of left-out calls on the wrong side sits beside a jump. Its
    # probability is then taken to be off by `jump_log_error`, in the log:
    misclassified: float = 0.2
    jump_log_error: float = 0.3


@dataclass(frozen=True)
class ScoutSettings:
    # Derived from the usual target of 10%. A mode with less of the probability is slight:
    slight: float = 0.1
    # Derived. A tenth of the smallest probability that Tailcast claims, while none is known:
    blind_probability: float = 1e-10
    # Derived. One goes so deep into the event that this share of it lies beyond. A short audit's
    # interval allows for about as much:
    deep: float = 0.1
    # Tuned. Failures that were found slight are judged again if the probability falls so many fold:
    judge_again: float = 3.0
    # Tuned. Beside this many calls, the further scouts for curved modes are few:
    curved_calls: int = 60
    # Tuned. And beside this many, so are those for modes that bend along single inputs:
    aligned_calls: int = 100
    # Tuned. With more than this share of the trial modes not ruled out, a warning says so:
    left_open: float = 0.15
    # Tuned. Scouts that must stay near stop at this share, as the rest would cost the most:
    left_open_if_wild: float = 0.08
    # Tuned. A fit keeps the calls within this many times the radius that holds all but a slight
    # probability, however wild the model is further out:
    near: float = 1.4
    # Tuned. Rounds of scouts with no surprise, at one distance:
    rounds: int = 4
    # Tuned. Scouts are drawn in by this factor if most give no value. If over the share `refused`
    # do, two of them try that first, up to `drawn_in` times:
    draw_in: float = 0.8
    refused: float = 0.8
    drawn_in: int = 8
    # Tuned. A failing scout within this share of its predicted margin shows no steeper mode:
    as_predicted: float = 0.1
    # Tuned. A scout within this share of a usual margin joins the fit. Others would bend it:
    exact: float = 0.01
    # Tuned. With no more inputs than this, a surrogate finds its own way in from a far failure:
    few_inputs: int = 4
    # Tuned. What a new mode adds to the learning budget, besides the calls of its descent:
    mode_calls: int = 30
    # Tuned. Within this distance of a mode's middle, an audit would meet a failure anyway:
    audit_reach: float = 1.5
    # Tuned. Calls beyond a design point, and the rounds of them that the surrogate may get wrong:
    probe_calls: int = 12
    probe_rounds: int = 3


@dataclass(frozen=True)
class MinorModeSettings:
    """For criteria that seem too improbable to matter. All are tuned."""

    # They are tried this much further out than a slight half-space:
    beyond: float = 0.5
    # A call counts as predicted within this share of a usual margin:
    tolerance: float = 0.1
    # Rounds of such calls, and the calls from which each one's point is sought:
    rounds: int = 10
    starts: int = 3


@dataclass(frozen=True)
class SubspaceSettings:
    # Tuned, for arithmetic. With more inputs than this, the learner works in a subspace, which has
    # at most so many directions:
    most_directions: int = 160
    # Tuned. With fewer, the first design is searched for a few inputs that matter: after so many
    # calls, then after every so many more, up to this share of it:
    looks: tuple[int, int] = 40, 16
    last_look: float = 0.7
    # Tuned. Up to so many inputs that matter are each a direction, so that their bends are learned:
    few_inputs: int = 40
    # Derived. The share of a slope that may be left out. An audit of that takes some 40 calls:
    left_out: float = 0.05
    # Derived. An audit of a bend b takes about (100 b)^2 calls. So from this times the root of the
    # number of inputs, a second slope is cheaper:
    bend: float = 1 / 100
    # Tuned. With more modes that only scouts meet, a method that needs no subspace takes over:
    hidden_modes: int = 5
    # Tuned. A mode lies in the subspace if this share of the calls just inside it fail:
    held: float = 0.75
    # Derived. Calls that are kept for a first design, scouts and an audit in a small subspace:
    kept_calls: int = 60


@dataclass(frozen=True)
class EarlierSettings:
    """For calls that other jobs paid for."""

    # Tuned, for arithmetic. So many are learned from, and so many more for each input:
    most_calls: tuple[int, int] = 150, 5
    # Tuned. Among more, those near the boundary, far out, alike and early are taken at these costs:
    rank_weights: tuple[float, ...] = 1.0, 1.5, 2.0, 3.0
    # Tuned. A failure is followed if the other calls predict this share of a usual margin there:
    surprise: float = 0.5
    # Derived from the scouts, which go up to so many times their distance along an input:
    scout_reach: float = 1.3


@dataclass(frozen=True)
class QuantileSettings:
    """All tuned. The first three are logs of the factor by which a guess's P may be off."""

    while_learning: float = 0.2
    at_first_audit: float = 0.08
    while_auditing: float = 0.7
    # The relative error of the surrogate's probability beside the audited boundary:
    unaudited_error: float = 0.1
    # A floor of the output that is so many times likelier than the quantile may hide lower values:
    near_floor: float = 10.0


POLICY, POSTERIOR, AUDIT = PolicySettings(), PosteriorSettings(), AuditSettings()
SCOUTS, SUBSPACE, QUANTILE = ScoutSettings(), SubspaceSettings(), QuantileSettings()
EARLIER, MINOR = EarlierSettings(), MinorModeSettings()
