"""A local web app over the library and a workspace. Like cli/, it only parses, calls and shows."""
