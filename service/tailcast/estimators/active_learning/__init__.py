"""Active learning of a failure probability: fit a surrogate, scout, and audit. Start at loop.py.

methods/auto.py calls a small first design, and then runs the loop. With many inputs, or a few that
matter among dozens, subspace_search.py first finds a few directions, subspace.py restates the job
in them, and the loop knows nothing of the others. Each round:

1. Refit (refit.py), which makes no call. It fits the surrogate, finds a mixture of normals that
   covers the surrogate's event, and draws a weighted population from it. That gives the surrogate's
   probability and the calls that an audit would need. It also plans scouts and probes, and trials
   of the criteria that seem too improbable to matter (minor_modes.py).
2. Report (report.py). The job may stop here, but only on a *settled* estimate: one that enough
   audit calls have checked, after the scouts have finished, with no failure left unexplained.
3. Decide (policy.py), by a pure function of a few numbers. `Action` lists the choices.
4. Act. Every call with a value joins the training set.

A failure that no mode explains is followed (new_modes.py). First design_points/far_failures.py
bounds what it could add. If that matters, a descent finds its design point, and the audit begins
afresh. It also does so when the surrogate's probability moves far from the audit's.

Under `prefer = "time"`, scouts go out beside the other calls, and a round of learning is taken in
one step after it starts (lagged.py). Any other action first waits for all that is under way.

state.py holds all that lasts between rounds, and settings.py the tuned numbers. Each stage of each
round has its own random stream, and so do the reports, so rewording one moves no call. Apart from
the wrap-up at the end of a budget, the calls do not depend on `[stop]`.

`auto` always uses the default acquisition function, so try a new one (acquisition.py) under
`metamodel`, and list it in docs/reference/methods.md.
"""
