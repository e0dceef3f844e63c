"""A second-by-second model of `depends_on`. It shares no logic with the core."""

from tests.core import naive
from tests.core.naive import DOWN, UNKNOWN


def reachable(name, depends_on):
    """Return the dependencies of a connection, at any distance."""
    listed = depends_on.get(name, ())
    return {*listed}.union(*(reachable(each, depends_on) for each in listed))


def dependency_seconds(timeline, dependencies, enter, forget):
    """`timeline` is the connection's measured timeline, and `dependencies` has those of others."""
    found = set()
    for start, end, _ in naive.outages(timeline, sorted(timeline), forget):
        outage = [second for second in range(start, end) if timeline[second] == DOWN]
        covered = [s for s in outage if any(each[s] == DOWN for each in dependencies)]
        for second in outage if covered else ():
            low = max((s for s in covered if s <= second), default=start - 1)
            high = min((s for s in covered if s >= second), default=end)
            if sum(low < s < high for s in outage) < enter:
                found.add(second)
    return found


def without(timeline, seconds):
    return timeline | dict.fromkeys(seconds, UNKNOWN)


def some_dependencies(rng, connections):
    """Return `depends_on` for each connection, and the services. They have no cycle."""
    names, depends_on, trees = [], {}, {}
    for name in connections:
        depends_on[name] = rng.sample(names, min(len(names), rng.choice([0, 1, 1, 1, 2])))
        names.append(name)
        if rng.random() < 0.4:
            members = rng.sample(names, rng.randint(1, min(3, len(names))))
            trees[f"with-{name}"] = rng.choice(["all", "any"]), members
            names.append(f"with-{name}")
    return depends_on, trees
