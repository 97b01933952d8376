"""Typed settings. Each section of the configuration is one small frozen class."""
