# The same, equalised to the wet signal's long-term spectrum: a truer tone, at a higher ESR.
defaults: [linear, _self_]

restore_spectrum: true
