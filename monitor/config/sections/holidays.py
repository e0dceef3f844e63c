"""The `holidays` of service hours: dates, and the public holidays of countries or regions.

A country is converted to dates when the configuration is loaded, and the store keeps those dates.
So a store gives the same figures with another version of the `holidays` library, or without it.
"""

import re
import warnings
import zlib
from base64 import b64decode, b64encode
from contextlib import suppress
from datetime import date
from functools import lru_cache
from importlib import import_module
from itertools import accumulate, pairwise
from typing import Annotated

from pydantic import PlainValidator

from monitor.config.parsing.values import Items, quote_value

YEARS = range(2000, 2051)
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
# A code of ISO 3166-1, or of ISO 3166-2 with a region. The library names a few regions in words.
_PLACE = re.compile(r"([A-Za-z]{2})(?:-([\w ]{1,40}))?")
_MAX_UNPACKED_BYTES = 100_000


@lru_cache(maxsize=256)
def holiday_dates(holidays: tuple[str, ...]) -> frozenset[date]:
    return frozenset(
        day
        for text in holidays
        for day in (_unpack(text) if "=" in text else [date.fromisoformat(text)])
    )


def as_written(holiday: str) -> str:
    """Return a date, or a place without its packed dates."""
    return holiday.partition("=")[0]


def _parse_holiday(value: object) -> str:
    """Return a date, or a place with its packed dates as `ES-MD=...`."""
    text = str(value).strip() if isinstance(value, str | date) else ""
    if place := _PLACE.fullmatch(text):
        return _look_up(place[1].upper(), place[2])
    if _DATE.fullmatch(text) or "=" in text:
        with suppress(ValueError, OverflowError, zlib.error):
            holiday_dates((text,))
            return text
    raise ValueError(
        f"{quote_value(value)} is not a holiday; write a date such as 2026-12-24, "
        "a country such as ES, or a region such as ES-MD"
    )


@lru_cache(maxsize=1024)
def _look_up(country: str, region: str | None) -> str:
    try:
        library = import_module("holidays")
    except ImportError:
        raise ValueError(
            "the holidays of a country need an optional library; list the dates instead, "
            "or run `pip install '.[holidays]'` in availmon's source directory"
        ) from None
    try:
        regions = {each.lower(): each for each in library.country_holidays(country).subdivisions}
    except NotImplementedError:
        raise ValueError(
            f"no holidays are known for the country {country}; "
            "write its ISO 3166 code, such as ES or GB, or list the dates"
        ) from None
    if region and region.lower() not in regions:
        known = ", ".join(f"{country}-{each}" for each in regions.values())
        fix = f"write one of {known}" if known else f"write only {country}"
        raise ValueError(f"no holidays are known for the region {country}-{region}; {fix}")
    region = region and regions[region.lower()]
    with warnings.catch_warnings():
        # For some countries, the library warns that it does not cover all of these years.
        warnings.simplefilter("ignore")
        days = sorted(library.country_holidays(country, subdiv=region, years=YEARS))
    return f"{country}-{region}={_pack(days)}" if region else f"{country}={_pack(days)}"


# The packed form is a part of the store's format. It is short, because the stored configuration
# repeats it for each entry that names the place.
def _pack(days: list[date]) -> str:
    gaps = (later - earlier for earlier, later in pairwise([0, *map(date.toordinal, days)]))
    return b64encode(zlib.compress(" ".join(map(str, gaps)).encode())).decode()


def _unpack(text: str) -> list[date]:
    reader = zlib.decompressobj()
    gaps = reader.decompress(b64decode(text.partition("=")[2]), _MAX_UNPACKED_BYTES)
    if not reader.eof:
        raise ValueError("the dates are incomplete")
    return [date.fromordinal(day) for day in accumulate(map(int, gaps.split()))]


Holidays = Items[Annotated[str, PlainValidator(_parse_holiday)]]
