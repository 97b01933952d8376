"""Audio files, sound cards, and the records that carry audio between stages."""
