"""`availmon delete`."""


def command() -> None:
    raise NotImplementedError
