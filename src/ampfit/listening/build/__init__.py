"""From captures and models to a blind test in survey/. Start at `package`."""
