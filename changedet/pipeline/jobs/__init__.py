"""The jobs of ``batch``: their table, and the record of a finished one."""
