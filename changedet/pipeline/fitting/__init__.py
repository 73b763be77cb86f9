"""The inputs of ``fit``: rasters, tables and arrays as samples."""
