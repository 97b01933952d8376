"""What a capture shows about the device and the recording, as findings. Start at `diagnosis`."""
