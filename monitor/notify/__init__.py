"""Notifications: what to tell whom, and how it is sent.

    review.py      compares a name's timeline with what its receivers know, and returns the news
    receivers.py   finds the receivers of each piece of news
    messages.py    writes the JSON for a webhook, and the text for e-mail and chat
    outbox.py      keeps a queue for each receiver, and retries

A change of state only makes the daemon review a name sooner. The news always comes from the
timeline and from the stored `Notified`, and one transaction saves the new `Notified` together with
the messages. So a restart, a reload or a correction of the past cannot repeat or lose a change.

Deciding and sending are separate steps, and `Outbox.prepare` is the only way from one to the other.
A monitor that must stay silent can therefore keep up to date without sending.
"""
