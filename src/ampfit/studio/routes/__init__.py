"""What the page asks the server for: one module for each part of the page."""
