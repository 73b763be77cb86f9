"""``report.html``: one page for ``detect``, ``monitor`` and ``compare``."""
