"""Playing a model for a listener: through a file, or live through a sound card."""
