# The default mix.
esr: 1.0
