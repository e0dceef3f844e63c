"""`availmon history`."""


def command() -> None:
    raise NotImplementedError
