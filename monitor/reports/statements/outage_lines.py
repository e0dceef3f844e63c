"""The outages that a statement lists.

They show no member, dependency, note or reason for maintenance, because any of these could name
the connection of another customer.
"""

from collections.abc import Iterator, Sequence

from monitor.core.accounting.annotations import Annotation, Party
from monitor.core.accounting.contract_outages import ContractOutage, Downtime, Ruling
from monitor.core.accounting.contracts import Contract
from monitor.core.accounting.credits import Measure
from monitor.core.intervals import intersect
from monitor.core.timeline import State
from monitor.reports.render.wording import duration, local_time
from monitor.reports.runs import cut, in_state
from monitor.reports.statements.histories import History
from monitor.reports.statements.model import Claim, OutageLine, moment

_PARTIES = {Party.CUSTOMER: "caused by the customer", Party.THIRD_PARTY: "caused by a third party"}


def outage_lines(
    contract: Contract, claim: Claim, history: History, outages: Sequence[ContractOutage]
) -> list[OutageLine]:
    """Return the outages, and the downtime that was excluded, in the order of time."""
    downtime = Downtime(cut(history.counted, claim.start, claim.end))
    found = [
        OutageLine(
            moment(each.measured.start),
            moment(each.measured.end),
            each.measured.unavailable_seconds,
            downtime.seconds(each.measured.start, each.measured.end),
            *_ticket_and_cause(each.annotations),
            "; ".join(_remarks(contract, claim, each, each is history.unfinished)),
        )
        for each in outages
    ]
    if excluded := in_state(State.EXCLUDED, cut(history.measured, claim.start, claim.end)):
        raw = history.view.dataset.raw_timeline(claim.name, *history.view.window)
        for start, end in intersect(in_state(State.UNAVAILABLE, raw), excluded):
            own = [each for each in history.annotations if each.overlaps(start, end)]
            parties = dict.fromkeys(_PARTIES[each.party] for each in own if each.party in _PARTIES)
            remark = f"excluded: {' and '.join(parties)}" if parties else "in excluded time"
            found.append(
                OutageLine(
                    moment(start), moment(end), end - start, 0, *_ticket_and_cause(own), remark
                )
            )
    return sorted(found, key=lambda each: each.start)


def _ticket_and_cause(annotations: Sequence[Annotation]) -> tuple[str, str]:
    return (
        ", ".join(dict.fromkeys(each.ticket for each in annotations if each.ticket)),
        ", ".join(dict.fromkeys(each.cause for each in annotations if each.cause)),
    )


def _remarks(
    contract: Contract, claim: Claim, outage: ContractOutage, is_unfinished: bool
) -> Iterator[str]:
    if outage.ruling is Ruling.TOO_SHORT:
        after_ticket = outage.measured.unavailable_seconds >= contract.min_outage
        yield f"shorter than {duration(contract.min_outage)}" + " after the ticket" * after_ticket
    elif outage.ruling is Ruling.NO_TICKET:
        yield "no ticket"
    elif outage.ruling is Ruling.LATE_TICKET:
        yield "the ticket was opened too late"
    elif outage.counted and outage.ruling is Ruling.COUNTS_FROM_TICKET:
        yield f"counts from the ticket, {local_time(outage.counted.start, contract.billing.zone)}"
    if outage.measured.start < claim.start:
        yield "began before this period"
    if outage.measured.end > claim.end:
        is_credited_later = outage.counted and contract.credits.uses(Measure.OUTAGE)
        later = ", and is credited as an outage when it ends" if is_credited_later else ""
        yield f"continues after this period{later}"
    elif is_unfinished:
        yield "may not be over"
