"""Faults that the user can mend. The command line prints them as one message and exits with status 2."""


class AmpfitError(Exception):
    """Bad input. The message names the file or setting, the cause and the remedy."""


class ConfigError(AmpfitError):
    """A misspelt key or an impossible value."""


class AudioError(AmpfitError):
    """A recording that cannot be used."""


class FormatError(AmpfitError):
    """A stored file that is damaged, unsupported or from a newer release."""


class TrainingError(AmpfitError):
    """Training that cannot start, or that diverged."""
