"""Credits against a naive model that looks at each second, around the edge of two periods."""

from decimal import ROUND_HALF_UP, Decimal, localcontext
from fractions import Fraction

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.reports.making import DAY, T0, ses, window
from tests.reports.statements.making import MAY, statements, ticket

SPAN, FORGET = 120, 8
FIRST = MAY - SPAN // 2
RULES = {"forget": FORGET, "bridge": 0, "ses": {"enter": 1, "exit": 1}}
UNITS = {"EUR": "0.01", "JPY": "1", "KWD": "0.001"}

seconds = st.integers(0, SPAN)
shares = st.sampled_from(["1%", "7.5%", "12%", "33%", "0.0001d"])


@st.composite
def rules(draw):
    by = draw(st.sampled_from(["availability", "downtime", "outage", "outages", "mttr"]))
    is_ratio = by == "availability"
    most = {"availability": 100, "outages": 4}.get(by, 25)
    limits = draw(st.lists(st.integers(1, most), min_size=1, max_size=3, unique=True))
    unit, tiers = "%" * is_ratio, []
    for limit in sorted(limits, reverse=is_ratio):
        key = draw(st.sampled_from(["below", "at_most"] if is_ratio else ["over", "at_least"]))
        tier = {key: f"{limit}{unit}", "credit": draw(shares)}
        if draw(st.booleans()):
            tier["per"] = f"{draw(st.integers(1, 9))}{unit}"
            tier |= {"cap": draw(shares)} if draw(st.booleans()) else {}
        tiers.append(tier)
    has_allowance = by == "downtime" and draw(st.booleans())
    return {"by": by, "tiers": tiers} | ({"allowance": "10%"} if has_allowance else {})


contracts = st.fixed_dictionaries(
    {
        "from": st.integers(0, 40),
        "until": st.integers(SPAN - 40, SPAN),
        "min_outage": st.integers(0, 12),
        "charge": st.fixed_dictionaries(
            {"amount": st.integers(1, 10**10), "currency": st.sampled_from(list(UNITS))}
        ),
        "credits": st.fixed_dictionaries(
            {
                "cap": st.sampled_from(["100%", "40%"]),
                "combine": st.sampled_from(["sum", "largest"]),
                "rules": st.lists(rules(), min_size=1, max_size=3),
            }
        ),
    },
    optional={
        "maintenance_cap": st.integers(0, 20),
        "ticket": st.sampled_from(
            [
                {"starts_outage": True},
                {"required": True, "within": 5, "except_over": 9},
                {"required": True, "starts_outage": True},
            ]
        ),
    },
)
stretches = st.lists(
    st.tuples(st.sampled_from("..xx "), st.integers(1, 18)), min_size=8, max_size=20
)


def counted_outages(states, contract, tickets):
    """Return the seconds of each outage that count, and make the other downtime available."""
    outages, unknown = [[]], 0
    for second in range(contract["from"], contract["until"]):
        unknown += states[second] == " "
        if states[second] == "." or unknown > FORGET:
            outages.append([])
        if states[second] in ".x":
            unknown = 0
        if states[second] == "x":
            outages[-1].append(second)
    terms, found = contract.get("ticket", {}), []
    for outage in filter(None, outages):
        own = [opened for at, opened in tickets if outage[0] <= at <= outage[-1]]
        kept = outage
        is_needed = terms.get("required") and len(outage) <= terms.get("except_over", SPAN)
        if is_needed and (not own or min(own) > outage[-1] + 1 + terms.get("within", SPAN)):
            kept = []
        if terms.get("starts_outage") and own:
            kept = [second for second in kept if second >= min(own)]
        if len(kept) < contract["min_outage"]:
            kept = []
        for second in set(outage) - set(kept):
            states[second] = "."
        found += [kept] if kept else []
    return found


def number(text):
    return Fraction(text.rstrip("%")) / (100 if text.endswith("%") else 1)


def tier_credit(rule, figure, days):
    def part(text):
        return Fraction(text[:-1]) / days if text.endswith("d") else number(text)

    credit = 0
    for tier in rule["tiers"] if figure is not None else ():
        key = next(key for key in ("below", "at_most", "over", "at_least") if key in tier)
        sign = -1 if rule["by"] == "availability" else 1
        limit, passed = sign * number(tier[key]), 0
        while sign * figure > limit or (sign * figure == limit and key.startswith("at_")):
            passed += 1
            if "per" not in tier:
                break
            limit += number(tier["per"])
        if passed:
            credit = min(passed * part(tier["credit"]), part(tier.get("cap", "100000%")))
    return credit


def expected(marks, contract, maintenance, tickets):
    states, middle = list(marks), SPAN // 2
    periods = [range(contract["from"], middle), range(middle, contract["until"])]
    for period in periods:
        planned = [s for s in period if any(low <= s < low + size for low, size in maintenance)]
        for second in planned[: contract.get("maintenance_cap")]:
            states[second] = "-"
    outages = counted_outages(states, contract, tickets)
    for period, month_days in zip(periods, (30, 31), strict=True):
        own = [states[second] for second in period]
        up, down, days = own.count("."), own.count("x"), Fraction(len(period), DAY)
        count = sum(any(second in period for second in each) for each in outages)
        totals = []
        for rule in contract["credits"]["rules"]:
            allowed = (len(own) - own.count("-")) // 10 if "allowance" in rule else 0
            figures = {
                "availability": [Fraction(up, up + down) if up + down else None],
                "downtime": [down - allowed],
                "outage": [len(each) for each in outages if each[-1] in period],
                "outages": [count],
                "mttr": [Fraction(down, count) if count else None],
            }[rule["by"]]
            totals.append(sum(tier_credit(rule, figure, days) for figure in figures))
        earned = (sum if contract["credits"]["combine"] == "sum" else max)(totals)
        charge = contract["charge"]
        exact = (
            charge["amount"] * days / month_days * min(earned, number(contract["credits"]["cap"]))
        )
        with localcontext(prec=60):
            money = Decimal(exact.numerator) / exact.denominator
            credit = money.quantize(Decimal(UNITS[charge["currency"]]), ROUND_HALF_UP)
        is_provisional = 10 * (up + down) < 9 * (len(own) - own.count("-"))
        yield up, down, str(credit), is_provisional


@settings(max_examples=60)
@given(
    stretches,
    contracts,
    st.lists(st.tuples(seconds, st.integers(1, 15)), max_size=3),
    st.lists(st.tuples(seconds, seconds), max_size=12),
)
def test_credits_agree_with_the_naive_model(stretches, contract, maintenance, tickets):
    marks = "".join(mark * size for mark, size in stretches).ljust(SPAN, ".")[:SPAN]
    events = [
        event
        for second, mark in enumerate(marks, FIRST)
        if mark != " "
        for event in ses("a", second, second + 1, mark == "x")
    ]
    term = {key: T0 + FIRST + contract[key] for key in ("from", "until")}
    config = {
        "defaults": RULES,
        "maintenance": [window(["a"], FIRST + at, FIRST + at + size) for at, size in maintenance],
        "contracts": {"c": {"connections": ["a"], **contract, **term}},
    }
    record = [ticket("a", FIRST + at, FIRST + at + 1, FIRST + opened) for at, opened in tickets]
    keys = ("available_seconds", "unavailable_seconds", "credit", "provisional")
    found = [
        tuple(each["lines"][0][key] for key in keys)
        for each in statements(events, config, record=record, year="2025")
    ]
    assert found == list(expected(marks, contract, maintenance, tickets))
