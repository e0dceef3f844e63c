"""`availmon close`."""


def command() -> None:
    raise NotImplementedError
