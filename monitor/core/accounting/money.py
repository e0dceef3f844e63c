"""Currencies, and the rounding of amounts to their minor unit."""

import math
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction

# The codes of ISO 4217 as of 2026-01-01, by the number of decimals of their minor unit. Never
# remove a withdrawn code, such as BGN: stored contracts and closed statements must stay readable.
_CODES = {
    0: "BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX UYI VND VUV XAF XOF XPF",
    2: """AED AFN ALL AMD AOA ARS AUD AWG AZN BAM BBD BDT BGN BMD BND BOB BOV BRL BSD BTN BWP BYN
        BZD CAD CDF CHE CHF CHW CNY COP COU CRC CUP CVE CZK DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP
        GEL GHS GIP GMD GTQ GYD HKD HNL HTG HUF IDR ILS INR IRR JMD KES KGS KHR KPW KYD KZT LAK LBP
        LKR LRD LSL MAD MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MXV MYR MZN NAD NGN NIO NOK NPR
        NZD PAB PEN PGK PHP PKR PLN QAR RON RSD RUB SAR SBD SCR SDG SEK SGD SHP SLE SOS SRD SSP STN
        SVC SYP SZL THB TJS TMT TOP TRY TTD TWD TZS UAH USD USN UYU UZS VED VES WST XAD XCD XCG YER
        ZAR ZMW ZWG""",
    3: "BHD IQD JOD KWD LYD OMR TND",
    4: "CLF UYW",
}
DECIMALS = {code: decimals for decimals, codes in _CODES.items() for code in codes.split()}


def rounded(amount: Fraction | Decimal | int, currency: str) -> Decimal:
    """Round half up to the currency's minor unit. The result always shows all its decimals."""
    decimals = DECIMALS[currency]
    return Decimal(f"{math.floor(Fraction(amount) * 10**decimals + Fraction(1, 2))}e-{decimals}")


def total(amounts: Iterable[Fraction | Decimal | None], currency: str | None) -> Decimal | None:
    """Return the rounded sum. A contract without a charge has no currency, and no amounts."""
    return rounded(sum(filter(None, amounts)), currency) if currency else None
