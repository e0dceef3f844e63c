"""`availmon statement`."""


def command() -> None:
    raise NotImplementedError
