# A first listen: `a2` trains for about 20 s on two cores.
effort: 0.2
steps: null
epochs: null
