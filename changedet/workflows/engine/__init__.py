"""The one engine of ``detect`` and ``monitor``: the passes that take a date in, and decide.

Dates are the outer loop, and each pass runs over the whole scene block by block:

1. ``observe`` reads a date, and measures its common mode against the track's baseline.
2. ``steps.learn_date`` takes it into the baseline, or ``steps.judge_date`` adds it to the runs.
   ``steps.judge_together`` does that for several dates in one pass.
3. ``decide.decider_of`` measures the noise of the runs and of any other evidence, finds the seeds,
   and gives what decides any box.

``detect`` learns the earlier dates, judges the later ones, decides once and drops the state.
``monitor`` decides after each date, moves the alerts on, learns what is unchanged, and keeps it.
"""
