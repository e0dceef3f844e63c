"""`availmon verify`."""


def command() -> None:
    raise NotImplementedError
