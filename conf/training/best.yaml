# `a2` trains for about 10 minutes on two cores.
effort: 6.0
steps: null
epochs: null
