"""How each family is fitted to a capture. A family names a module here, whose `fit` is called."""
