"""Signal processing that knows nothing of captures or models: the STFT, filters, resampling, pitch."""
