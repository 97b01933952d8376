"""The public functions. They know no workspace, print nothing and change no global state."""
