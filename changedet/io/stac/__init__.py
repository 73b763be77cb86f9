"""STAC catalogues: search them, and read their items as dated, labelled files."""
