"""Training the networks that transcribe and separate songs."""
