"""Statements: the credits that contracts give, and the closing of their periods.

`ledger` decides which statement accounts for which time of each name. `lines` calculates the
credit for that time, and `building` puts the lines and the adjustments together. `closing` freezes
a statement with its evidence, and `verifying` recalculates it from that evidence.
"""
