"""From songs to one instrument's notes, or to its audio alone."""
