"""What a player practises with: the line on its beats, its tablature, and a page that plays it."""
