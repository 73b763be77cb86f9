"""A map against the truth: ROC curves and scores."""
