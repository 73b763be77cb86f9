"""The commands that measure a result against a truth or against labelled points."""
