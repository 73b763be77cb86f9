"""Markov fields of classes: the Potts model and the two-state field."""
