"""Takes at several settings of a device: finding, aligning and splitting them."""
