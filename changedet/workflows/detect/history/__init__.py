"""``detect`` on a series: ``--event``, and the warning that points to it."""
