"""Models: their structure, their PyTorch definitions, their files, and the engine that plays them."""
