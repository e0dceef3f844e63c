"""A customer's view: only the names that have some labels.

Figures are always calculated from all data. A view then does two things. It leaves out the rows of
other names. And it replaces those names wherever they still occur, for example as a member of a
service, as a dependency, or in a note.
"""
