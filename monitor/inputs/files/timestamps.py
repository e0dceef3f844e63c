"""Convert the timestamps of one file to epoch seconds.

An ambiguous timestamp, such as 01/02/2026 or a local time in the hour that is repeated when
daylight saving time ends, is resolved from the file's other timestamps.
"""

import re
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from functools import cached_property

from monitor.core.errors import UsageError
from monitor.core.times import FOREVER, epoch_seconds
from monitor.inputs.files.dates import NO_DATE, missing_part, parse_date, year_last
from monitor.inputs.files.diagnostics import Diagnostics
from monitor.inputs.files.options import ReadOptions
from monitor.inputs.files.values import normalized, number, quoted

_NUMERIC = re.compile(
    r"[-+]?[0-9]+([.,][0-9]+)?(e[-+]?[0-9]+)?|[0-9]{1,3}([ ,.'][0-9]{3})+([.,][0-9]+)?"
)
_EPOCH_SECONDS = re.compile(r"1[0-9]{9}(\.[0-9]{1,6})?")
_MONTH_AND_DAY = r"(?:0[1-9]|1[0-2])[0-3]\d"
# As epoch numbers, these would be before 2002 or after 2039.
_COMPACT = re.compile(
    rf"((?:19[7-9]\d|20\d\d){_MONTH_AND_DAY})(?:([0-2]\d[0-5]\d)(?:([0-5]\d)[.,]?(\d{{3,9}})?)?)?"
)
_COMPACT_SHORT_YEAR = re.compile(
    rf"(?=\d{{12}}|2[2-9]|3)(\d\d{_MONTH_AND_DAY})([0-2]\d[0-5]\d)([0-5]\d)?()"
)
_ROUNDED_BY_SPREADSHEET = re.compile(r"\d[.,]\d{1,5}E\+\d\d")
_ISO = re.compile(r"\d{4}-?\d\d-?\d\d([T ]\d|$)")
# Spreadsheet day numbers for the years 2000 to 2100. As epoch seconds, all are on 1 January 1970.
_SERIAL_DAYS = (36526, 73051)
_SERIAL_EPOCH = datetime.fromisoformat("1899-12-30")
# Rows up to this many seconds out of order count as jitter, not as a clock change.
_JITTER = 60


class TimestampParser:
    """`all_times` reads all timestamps of the file again. It is called only if one is ambiguous."""

    def __init__(
        self,
        file: str,
        options: ReadOptions,
        diagnostics: Diagnostics,
        all_times: Callable[[], Iterable[object]],
        *,
        spreadsheet: bool = False,
    ) -> None:
        self._file = file
        self._options = options
        self._diagnostics = diagnostics
        self._all_times = all_times
        self._spreadsheet = spreadsheet
        self._zone_warning = f"{file}: times without a zone are read as {options.zone} (--timezone)"
        # For each series, its latest local time and the step that led to it.
        self._trend: dict[Hashable, tuple[float, float]] = {}
        # The last time whose date or year was taken from --start.
        self._completed: datetime | None = None

    def read(self, value: object, series: Hashable = None) -> float:
        """Return the value as epoch seconds, or raise ValueError.

        A local time that occurs twice is resolved by the order of the rows of the same `series`.
        """
        moment = self._parse(value)
        if not isinstance(moment, datetime):
            return moment
        time, late = self._earliest_and_latest(moment, value)
        previous, step = self._trend.get(series, (time, 0))
        if late > time and series in self._trend:
            repeated = abs(step) >= late - time
            if step >= 0 and (time < previous - _JITTER or (repeated and time == previous)):
                time = late if late >= previous - _JITTER else time
            elif step < 0 and late <= previous + _JITTER and not (repeated and late == previous):
                time = late
        # The first step shows whether times rise or fall. Jitter must not reverse that direction.
        moved = time - previous
        keeps_step = moved == 0 or (moved * step < 0 and abs(moved) <= _JITTER)
        self._trend[series] = (time, step if keeps_step else moved)
        return time

    def read_end(self, value: object, start: float, *, rolls_over: bool = False) -> float:
        """Return an end time. For a local time that occurs twice, use the first from `start` on.

        With `rolls_over`, the value has the date of the start, so it may mean the next day.
        """
        moment = self._parse(value)
        if not isinstance(moment, datetime):
            return moment + 86400 if rolls_over and moment < start else moment
        early, late = self._earliest_and_latest(moment, value)
        if rolls_over and late < start:
            early, late = self._earliest_and_latest(moment + timedelta(days=1), value)
        return early if early >= start else late

    def _earliest_and_latest(self, local: datetime, value: object) -> tuple[float, float]:
        zone = self._options.zone
        self._diagnostics.warn(self._zone_warning)
        early = _in_range(local.replace(tzinfo=zone).timestamp(), value)
        # If a clock change skips this time, `late` is smaller. Then the earlier offset applies.
        late = local.replace(tzinfo=zone, fold=1).timestamp()
        if late > early:
            self._diagnostics.note(
                f"The clocks went back on {local.date()}. Times in the repeated hour are resolved "
                "by the order of the rows. If the order does not decide, the earlier time is used."
            )
        return early, max(early, late)

    def _parse(self, value: object) -> float | datetime:
        """Return epoch seconds, or a local time if the value has no zone."""
        if not isinstance(value, str):
            return self._from_count(number(value, "."))
        if _EPOCH_SECONDS.fullmatch(value):
            return float(value)
        text = value.strip()
        if not text.isascii():
            text = normalized(text).upper()
        if _NUMERIC.fullmatch(text.lower()):
            return self._from_number(text)
        moment = None
        if _ISO.match(text):
            try:
                moment = datetime.fromisoformat(text)
            except ValueError:
                moment = None
        if moment is None:
            moment = self._from_text(text)
        return moment if moment.tzinfo is None else _in_range(moment.timestamp(), value)

    def _from_number(self, text: str) -> float | datetime:
        if match := _COMPACT.fullmatch(text) or _COMPACT_SHORT_YEAR.fullmatch(text):
            date, time, second, fraction = match.groups()
            form = "YYYYMMDD"[-len(date) :] + "hhmm" * bool(time) + "ss" * bool(second)
            self._diagnostics.warn(f"{self._file}: times of {len(text)} digits are read as {form}")
            return datetime.fromisoformat(
                f"{('20' + date)[-8:]}T{time or '0000'}{second or '00'}.{fraction or 0}"
            )
        if re.fullmatch(r"[2-9][0-9]{11}|[2-9][0-9]{13}", text):
            raise ValueError(
                f"{quoted(text)} has {len(text)} digits, but is not YYMMDDhhmmss or "
                "YYYYMMDDhhmmss; write it as 2026-01-31 23:00:00"
            )
        if not self._spreadsheet:
            return self._from_count(number(text, "."), text)
        if _ROUNDED_BY_SPREADSHEET.fullmatch(text):
            raise ValueError(
                f"a spreadsheet has rounded {quoted(text)}; format the column as a whole number "
                "in the original, and save it again"
            )
        count = number(text, "," if "," in text else ".")
        if _SERIAL_DAYS[0] <= count < _SERIAL_DAYS[1] and self._has_serial_days:
            decimals = len(re.split("[.,]", text)[-1])
            seconds = round(count * 86400, 3 if decimals >= 9 else 0)
            return _SERIAL_EPOCH + timedelta(milliseconds=round(seconds * 1000))
        return self._from_count(count, text)

    def _from_count(self, count: float, text: str = "") -> float | datetime:
        """A spreadsheet may have written a time such as 260131230000 as 260,131,230,000."""
        if 2 * 10**9 <= count < 10**14 and (digits := str(int(count))) != text:
            whole = self._from_number(digits)
            return whole if isinstance(whole, datetime) else epoch_seconds(count)
        return epoch_seconds(count)

    @cached_property
    def _has_serial_days(self) -> bool:
        for value in self._all_times():
            try:
                if not _SERIAL_DAYS[0] <= number(value, ".") < _SERIAL_DAYS[1]:
                    return False
            except ValueError:
                continue
        self._diagnostics.warn(f"{self._file}: the times are read as a spreadsheet's day numbers")
        return True

    def _from_text(self, text: str) -> datetime:
        date = year_last(text)
        is_ambiguous = date is not None and date.first != date.second
        if date is None and (part := missing_part(text)):
            moment, name = self._complete(text, part)
        else:
            moment, name = parse_date(text, is_ambiguous and self._day_first)
        if date is not None and len(date.year) == 2:
            self._diagnostics.warn(
                f"{self._file}: the last two digits of a date are read as its year"
            )
        if name is None:
            return moment
        for fold in (0, 1):
            zoned = moment.replace(tzinfo=self._options.zone, fold=fold)
            if zoned.tzname() == name:
                return zoned
        raise ValueError(
            f"{quoted(text)} is in {name}, which {self._options.zone} did not use at that time; "
            "name the zone with --timezone, such as Europe/Madrid"
        )

    def _complete(self, text: str, part: str) -> tuple[datetime, str | None]:
        """Take a missing date or year from --start, and advance it when the log's clock wraps."""
        if self._options.start is None:
            raise ValueError(
                f"{quoted(text)} has no {part}; give the day on which the log begins, "
                "as in --start 2026-01-31"
            )
        began = datetime.fromtimestamp(self._options.start, self._options.zone).replace(tzinfo=None)
        before = self._completed or began
        if part == NO_DATE:
            moment, name = parse_date(f"{before:%Y-%m-%d} {text}", False)
            # The end of daylight saving time sets the clock back by one hour within the same day.
            if moment.replace(tzinfo=None) < before - timedelta(hours=1, seconds=_JITTER):
                moment += timedelta(days=1)
        else:
            moment, name = _in_nearest_year(text, before)
        self._completed = moment.replace(tzinfo=None)
        self._diagnostics.guess(
            self._file, f"the times have no {part}, so they count from {began:%Y-%m-%d}", "--start"
        )
        return moment, name

    @cached_property
    def _day_first(self) -> bool:
        if self._options.day_first is not None:
            return self._options.day_first
        examples: dict[bool, str] = {}
        example, dotted = "", True
        for value in self._all_times():
            date = year_last(value) if isinstance(value, str) else None
            if date is None or date.first == date.second:
                continue
            example = example or str(value)
            dotted &= date.separator == "."
            if min(date.first, date.second) <= 12 < max(date.first, date.second) <= 31:
                examples.setdefault(date.first > 12, str(value))
        if len(examples) == 1:
            return True in examples
        if dotted and not examples:
            self._diagnostics.warn(
                f"{self._file}: dates with dots are read day first (--month-first)"
            )
            return True
        problem = (
            f"{quoted(examples[True])} has the day first, "
            f"but {quoted(examples[False])} has the month first"
            if examples
            else f"no row shows whether the day or the month comes first in {quoted(example)}"
        )
        raise UsageError(f"{self._file}: {problem}; add --day-first or --month-first")


def _in_nearest_year(text: str, before: datetime) -> tuple[datetime, str | None]:
    """Return the first time that is less than two months before the previous one."""
    for year in (before.year - 1, before.year, before.year + 1):
        with suppress(ValueError):  # 29 February is not in every year.
            moment, name = parse_date(f"{text} {year}", False)
            if moment.replace(tzinfo=None) > before - timedelta(days=60):
                return moment, name
    raise ValueError(f"{quoted(text)} is not a date near {before:%Y-%m-%d}; check --start")


def _in_range(time: float, value: object) -> float:
    if not 0 <= time < FOREVER:
        raise ValueError(f"{quoted(value)} is not between 1970 and the year 5138")
    return time
