# The default: `a2` trains for about 100 s on two cores.
effort: 1.0
steps: null
epochs: null
