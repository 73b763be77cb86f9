"""``batch``: the table of jobs, their runs, and the record of a finished one."""
