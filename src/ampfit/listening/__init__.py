"""Blind listening tests: packaging them, collecting the answers and analysing them."""
