"""`availmon annotate`."""


def command() -> None:
    raise NotImplementedError
