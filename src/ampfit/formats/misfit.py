"""How a writer declines a model."""


class Misfit(Exception):
    """The format cannot hold this model exactly. The message says why, and what would make it fit."""


def check_fit(*obstacles: tuple[bool, str, str]) -> None:
    """Each obstacle is (present, cause, setting). All are named, so that one new training is enough."""
    found = [(cause, setting) for present, cause, setting in obstacles if present]
    if found:
        causes = "; ".join(cause for cause, _ in found)
        settings = " ".join(dict.fromkeys(setting for _, setting in found))
        raise Misfit(f"{causes}. Train with {settings}.")
