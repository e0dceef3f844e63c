"""`availmon reopen`."""


def command() -> None:
    raise NotImplementedError
