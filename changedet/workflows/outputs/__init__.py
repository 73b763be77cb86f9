"""What several commands write: maps, regions, zones, the summary and the report."""
