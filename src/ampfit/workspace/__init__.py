"""The workspace: its files, its configuration, and the DVC graph that runs in it."""
