"""Audio files, resampling, filters, and the records that carry audio between stages."""
