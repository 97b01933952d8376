"""Running a model on a song: chunks, features, networks, and then notes or a stem."""
