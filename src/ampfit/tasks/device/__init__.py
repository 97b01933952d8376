"""Modelling a device: from a dry signal to the wet one."""
