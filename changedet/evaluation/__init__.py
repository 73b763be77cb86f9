"""A map against the truth: ROC curves, scores, and areas from a sample of points."""
