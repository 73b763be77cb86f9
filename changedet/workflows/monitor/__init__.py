"""``monitor``: follow a series date by date, with a state that lasts between runs."""
