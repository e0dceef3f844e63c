"""The evidence file: a closed statement, with all that is needed to calculate it again."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import msgspec

from monitor.core.accounting.money import total
from monitor.core.errors import AvailmonError
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.datasets.evidence import Evidence, dataset_from_evidence, export_evidence
from monitor.reports.statements import sentences
from monitor.reports.statements.building import adjustment_reasons, difference
from monitor.reports.statements.lines import calculate, lines_by_name
from monitor.reports.statements.model import Calculation, Line, Result, Statement
from monitor.version import VERSION

_FORMAT = 1
# Another release may word these differently, so then its own sentences replace them.
_SENTENCES = ("reasons", "notes", "chronic", "remark", "terms")


class Part(msgspec.Struct):
    """A calculation has no evidence if it has no claims."""

    calculation: Calculation
    evidence: Evidence | None


class EvidenceFile(msgspec.Struct):
    availmon_evidence: int
    version: str
    statement: Statement
    parts: list[Part]


class Verified(NamedTuple):
    statement: Statement
    differences: list[str]


def seal(
    dataset: Dataset,
    statement: Statement,
    calculations: Sequence[Calculation],
    kept: Mapping[str | None, msgspec.Raw],
) -> tuple[Statement, bytes]:
    """Return the statement with its digest, and its evidence file.

    `kept` has the evidence that retention has deleted, by the digest of the adjusted statement.
    """
    parts = [
        Part(each, msgspec.json.decode(kept[each.adjusts], type=Evidence | None))
        if each.adjusts in kept
        else Part(each, evidence_for(dataset, each))
        for each in calculations
    ]
    content = json.loads(msgspec.json.encode(EvidenceFile(_FORMAT, VERSION, statement, parts)))
    content["statement"]["digest"] = digest = digest_of(content)
    text = json.dumps(content, separators=(",", ":"))
    return msgspec.structs.replace(statement, digest=digest), f"{text}\n".encode()


def evidence_for(dataset: Dataset, calculation: Calculation) -> Evidence | None:
    if not (names := {claim.name for claim in calculation.claims}):
        return None
    evidence = export_evidence(dataset, names, calculation.since, calculation.until)
    # Notes and reasons for maintenance change no figure, and could name another customer.
    evidence.annotations = [replace(each, note="") for each in evidence.annotations]
    for excluded in chain(*evidence.exclusions.values()):
        excluded.reason = ""
    return evidence


def digest_of(content: dict[str, Any]) -> str:
    """Return the SHA-256 of a file's content, without its digest. Layout makes no difference."""
    content = content | {"statement": content["statement"] | {"digest": None}}
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def verify(data: bytes, expected_digest: str | None = None) -> Verified:
    """Calculate the statement again. Raises AvailmonError if the file cannot be read."""
    try:
        content = json.loads(data, object_pairs_hook=_without_repeated_keys)
        if not isinstance(content, dict) or "availmon_evidence" not in content:
            raise ValueError("it has no evidence")
        if content["availmon_evidence"] > _FORMAT:
            raise ValueError("its format needs a newer availmon")
        file = msgspec.json.decode(json.dumps(content), type=EvidenceFile)
        digest, differences = digest_of(content), []
        if digest != file.statement.digest:
            differences.append("the content does not match the digest in the file")
        if expected_digest is not None and digest != expected_digest.strip().lower():
            differences.append(f"the content has the digest {digest}, not the one that you gave")
        statement = _calculated(file, differences)
        calculated = json.loads(msgspec.json.encode(statement))
        differences += _compare("", content["statement"], calculated, file.version == VERSION)
    # The file comes from another party, and its values can be wrong in any way.
    except Exception as error:
        raise AvailmonError(
            f"this cannot be read as an evidence file ({str(error)[:200] or 'it is damaged'}); "
            "ask for the file that `availmon statement --evidence` writes"
        ) from None
    return Verified(statement, differences)


def _without_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """With a repeated key, a person could read one value while the other is verified."""
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated")
    return found


def _calculated(file: EvidenceFile, differences: list[str]) -> Statement:
    """Return the statement as the evidence gives it, and add what contradicts it."""
    stated = file.statement
    lines: list[Line] = []
    adjusted: dict[str, dict[str, list[Line]]] = {}
    changes: dict[str, Any] = {"terms": []}
    for part in file.parts:
        calculation, contract, found = (
            part.calculation,
            part.calculation.terms.contract(),
            list[Line](),
        )
        if contract.currency != stated.currency:
            differences.append(
                f"currency is {stated.currency}, but the contract has {contract.currency}"
            )
        if part.evidence:
            dataset = dataset_from_evidence(part.evidence)
            found, _ = calculate(dataset, calculation.terms, calculation.claims)
        if calculation.adjusts:
            adjusted[calculation.adjusts] = lines_by_name(found)
            continue
        lines += found
        changes = {
            "contract": contract.name,
            "customer": contract.customer,
            "timezone": calculation.terms.timezone,
            "terms": list(sentences.terms(contract)),
        }
    adjustments = []
    for each in stated.adjustments:
        own = adjusted[each.adjusts].pop(each.name, [])
        new = Result.of(own)
        adjustments.append(
            msgspec.structs.replace(
                each,
                new=new,
                amount=difference(each.old, new, stated.currency),
                included=True,
                provisional=any(line.provisional for line in own),
                reasons=adjustment_reasons(own),
            )
        )
    differences += (f"the adjustment for {name} is missing" for name in chain(*adjusted.values()))
    if lines:
        changes |= {"start": min(e.start for e in lines), "end": max(e.end for e in lines)}
    own_credit = total((each.credit for each in lines), stated.currency)
    carried = total((each.amount for each in adjustments), stated.currency)
    return msgspec.structs.replace(
        stated,
        lines=lines,
        adjustments=adjustments,
        lines_credit=own_credit,
        carried_credit=carried,
        credit=total((own_credit, carried), stated.currency),
        # It is also provisional if retention may have removed a whole line.
        provisional=stated.provisional
        or any(e.provisional for e in lines)
        or any(e.provisional for e in adjustments),
        **changes,
    )


def _compare(path: str, stated: Any, calculated: Any, is_same_release: bool) -> Iterator[str]:
    """Of another release's file, compare only the figures that both releases have."""
    if stated == calculated:
        return
    if isinstance(stated, dict) and isinstance(calculated, dict):
        for key in stated | calculated:
            if is_same_release or (key in stated and key in calculated and key not in _SENTENCES):
                inner = f"{path}.{key}".lstrip(".")
                yield from _compare(inner, stated.get(key), calculated.get(key), is_same_release)
    elif not isinstance(stated, list):
        yield f"{path} is {stated}, but the evidence gives {calculated}"
    elif len(stated) != len(calculated):
        yield f"{path} has {len(stated)} entries, but the evidence gives {len(calculated)}"
    else:
        for number, (one, other) in enumerate(zip(stated, calculated, strict=True)):
            label = one.get("name", number) if isinstance(one, dict) else number
            yield from _compare(f"{path}[{label}]", one, other, is_same_release)
