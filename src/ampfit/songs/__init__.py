"""From a song to one instrument's part: its notes, and its sound without the others."""
