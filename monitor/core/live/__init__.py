"""The live path: how a running monitor keeps its figures up to date.

A report computes a connection's timeline from all of its evidence, once. The daemon needs the same
timeline at every scrape, for 100,000 connections, so it keeps the result and updates only the part
that changed. This package does that. It has no clock and no I/O.

    MonitorState.apply     writes each event into its stream's evidence
    LiveFigures            holds one tracker for each connection and service, and their timers
    ConnectionTracker      turns the evidence into a TimelineIndex, a state and counters
    LiveDependencies       finds when the dependencies of a connection are down
    DependentTracker       turns that and the measured states into a second set of figures
    LiveServices           combines the members of every service, in a fixed order
    ServiceTracker         turns the result into a TimelineIndex, a state and counters
    TimelineIndex          a timeline with running sums, for the figures of any window


Three times
-----------

                       confirmed_until     watermark      now
    -------------------------|-----------------|-----------|------------>
     counters include this    states here can still change    unknown

`now` is the monitor's clock. Later time is unknown, even if an event has a later timestamp.

All input from before `caught_up` has been applied, so a `status` holds up to that time. It stops
while there is a backlog. `watermark` is `ingest.grace` earlier. For some streams silence is
evidence: a `reply` stream without replies is failing. Silence counts only before the watermark,
because a later event may still be on its way, and never in monitor downtime. See `Observation`.

`confirmed_until` belongs to one tracker. Before it, no event that arrives in time order can change
a state. It can be on either side of the watermark. It stays behind the newest event while:

- a run contradicts the state but is still too short to change it, such as three SES in a row;
- a window of `frames` or `calls` counts is still open;
- the next sample of a series is due, because it decides how long the newest one speaks;
- another stream of the connection has not yet reported those seconds. A stream that is more than
  `stale_after` seconds behind is not waited for.


Gauges and counters
-------------------

A late event, a retirement or new maintenance can correct the past. Gauges are read from the
timeline at every scrape, so they show the corrected figures, as reports do.

Counters cannot, because Prometheus reads a counter that decreases as a restart. So they include
only the seconds before `confirmed_until`, which rarely change. A correction that raises a sum is
added to its counter. A correction that lowers a sum leaves the counter as it is, and is kept as a
`Withdrawal`, so that the same seconds are not added again if they return. The daemon stores the
counters before it sends them, and continues from those values after a crash.


The fast path and the full path
-------------------------------

A stream is *steady* while its state is confirmed and each new event only makes its last run
longer. Such an event moves the end of that run and notifies nobody. A healthy connection therefore
costs nothing between two scrapes, apart from its events.

`ConnectionTracker.try_fast_update` is the fast path. It applies when all streams are steady and
end at about the same second. It moves the end of the timeline and counts the new seconds.

`ConnectionTracker.recompute` is the full path. It computes the timeline again from the first second
that may have changed, and then decides whether the next update can take the fast path.


What refreshes a tracker
------------------------

1. A reader, such as a scrape or the status page, calls `LiveFigures.refresh`.
2. An event changed a verdict, or reached a stream that is not steady. The engine then lists the
   connection in `Engine.changed`. So do new rules, maintenance, retirements and monitor downtime.
3. A timer expires. A tracker sets one when time alone could change its state: a `reply` stream may
   stay silent, a window may close, or a failing stream may stop reporting.

The daemon calls `LiveFigures.refresh_due` twice a second for cases 2 and 3, so a change of state is
logged and published without waiting for a scrape. `LiveFigures.listeners` get each change. They can
get it again after a restart, and get no corrections, so `monitor.notify` reads the timeline too.


Services
--------

All services form one `ServiceGraph`. Its nodes are the services, their nested groups, and the parts
into which a long list of members is divided. Each node keeps its levels (`core/accounting/levels`),
which are all that the nodes above it need to know about its past.

When a connection's timeline changes, `LiveServices.member_changed` marks its parents from that
second on. A refresh then follows `evaluation_order`, which puts every member before the nodes that
contain it. It refreshes the connections, and evaluates each marked node once. A node whose levels
have changed marks its own parents. The present of the members, such as how far they are confirmed,
goes up the same way as a `Summary`.

A refresh is a generator with short steps. Only one refresh, or one change of services or
exclusions, is in progress at a time. Events may be applied between any two steps.


Dependencies
------------

A connection with `depends_on` has two trackers. Its `ConnectionTracker` follows the measured
states, which its own dependents read. Its `DependentTracker` has the figures that everything else
reads, and `LiveFigures.figures_of` returns it. A checkpoint saves the timeline of the first and the
counters of the second.

Connections with the same list share one `Upstream`. It is evaluated when one of them is refreshed,
members first, and then not again before the next second or the next `expire`. A change in it marks
the upstreams and the dependents behind it from that second on.

A dependent's `confirmed_until` stops at the first unavailable second that may still become
dependency time. `LiveDependencies.watch` then arranges the next refresh. While a dependency is
down, only its upstream is checked each second, and not the connections behind it.


Renamings and deletions
-----------------------

These replace the `Connection` object of each name that they affect (see `core.names`), and
`replacing` gives the name a new tracker. Code that keeps a connection between two steps must check
`LiveFigures.replacements`, or look the name up again.


One outage, second by second
----------------------------

One `ses` stream with the default rules (`enter` and `exit` are 10) is good from second 0, has SES
in seconds 100 to 114, and is good again from second 115. Each row shows the tracker after the
event for that second. The last three columns are the counters.

    event  verdict  path  confirmed_until  state        available  unavailable  outages
       99  good     fast              100  available          100            0        0
      100  SES      full              100  available          100            0        0
      108  SES      full              100  available          100            0        0
      109  SES      full              110  unavailable        100           10        1
      114  SES      fast              115  unavailable        100           15        1
      115  good     full              115  unavailable        100           15        1
      123  good     full              115  unavailable        100           15        1
      124  good     full              125  available          110           15        1
      125  good     fast              126  available          111           15        1

From second 100 to 108 the SES may still turn out to be a short burst, so nothing is counted. The
tenth SES makes the connection unavailable from second 100 (G.827 4.1.1), and all ten seconds are
counted at once. The same happens in the other direction at the tenth good second.
"""
