"""Models with knobs. Knobs move weights, so at any one setting such a model is an ordinary one."""
