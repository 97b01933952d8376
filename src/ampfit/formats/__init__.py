"""Model files of other players: writing them, checking them, and reading them."""
