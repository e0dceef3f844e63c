"""`availmon rename`."""


def command() -> None:
    raise NotImplementedError
