"""From a song's file to what a player practises with: MIDI, tablature, a page, and the song less its bass."""
