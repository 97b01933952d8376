"""Other programs' files, each reader beside its writer. `load` and `ampfit.exporting` use them."""

READER_REVISION = 1  # raise it when a reader gives other numbers for the same file
