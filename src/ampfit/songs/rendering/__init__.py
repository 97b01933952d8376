"""Making songs to train on from MIDI files: arranging, playing and mixing. Start at `render`."""
