"""The report on a data set of songs and its models."""
