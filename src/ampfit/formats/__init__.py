"""Other programs' files, each reader beside its writer. `load` and `ampfit.exporting` use them."""

READER_REVISION = 2  # raise it when the same file, read and matched to a capture, gives other numbers
