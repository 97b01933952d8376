"""Fitting the families that are more than one network, or are no network."""
