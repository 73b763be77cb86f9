"""``fit``: rasters, tables and arrays as samples for one model."""
