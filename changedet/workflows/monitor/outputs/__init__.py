"""What the user sees of a watch: its alerts, maps, tables, summary and report."""
