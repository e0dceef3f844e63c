"""Quantities other than availability that are collected from the same events.

`calls` has the share of failed call attempts. The other modules measure *quality*: delay, jitter,
loss and block errors. Quality counts only in available time that is not excluded, but an outage is
known only some seconds after it began, and maintenance can be entered at any time. So:

1. A stream adds each measurement to its `MeasurementLog`, where it waits unchanged.
2. Once the states around it are confirmed, the `Binner` adds it to a *bin*: the sums of a short
   time in which neither the state nor an exclusion changes. Bins are kept in all states.
3. As bins age, the binner joins neighbours that have the same state.
4. `summary` reads a period. It adds up the bins that lie in the time that counts. A bin that lies
   only partly in that time is *in doubt*. It is left out, but gives the bounds for a verdict.

All sums are whole numbers, so the figures do not depend on how the time was divided into bins.
"""
