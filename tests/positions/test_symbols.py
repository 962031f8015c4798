"""The parsers of symbols and descriptions, on generated spellings and on seeded noise."""

import math
import random
from datetime import date, timedelta

from riskometer import InputError
from riskometer.market.files.positions import symbols
from riskometer.market.files.positions.model import PositionsOptions
from riskometer.market.files.positions.reading import read_positions_frame

OPTION_SPELLINGS = (
    "{root:<6}{day:%y%m%d}{letter}{thousandths:08d}",
    "-{root}{day:%y%m%d}{letter}{strike:g}",
    "{root} {day:%d%b%y} {strike:g} {letter}",
    "{root} {day:%b%d}'{day:%y} {strike:g} {word}",
    "{root} {day:%b %d} '{day:%y} ${strike:g} {word}",
    "{root} {day:%b %d %Y} ${strike:,g} {word}",
    "{root} {day:%m/%d/%Y} {strike:.2f} {letter}",
    "{root} US {day:%m/%d/%y} {letter}{strike:g} Equity",
    "{root} {day:%Y-%m-%d} {word} {strike:g}",
    "{word} ({root}) SOME 500 FIRM {day:%b %d %y} ${strike:g} (100 SHS)",
    "{word} {root} ${strike:g} EXP {day:%m/%d/%y}",
)
BOND_SPELLINGS = (
    "ALFA INC {coupon:g}% {day:%m/%d/%Y}",
    "T {coupon:g} {day:%m/%d/%y}",
    "{coupon:.3f}% ALFA {day:%d%b%Y}",
)
PIECES = [
    *"0123456789CP $%/.,-'()\"\n\u00a0é٣²",
    "CALL",
    "PUT",
    "MAR",
    "Sept",
    "ALFA",
    "2025",
    "250321",
    "USD",
    "1/4",
]


def test_every_spelling_of_an_option_gives_back_its_terms():
    rng = random.Random(1)
    for _ in range(2000):
        root = rng.choice(["C", "P", "F", "ALFA", "BRK.B", "MAR", "SPXW"])
        day = date(2025, 1, 3) + timedelta(weeks=rng.randrange(150))
        right = rng.choice(["call", "put"])
        strike = rng.randrange(1, 12_000) / 2
        terms = {"letter": right[0].upper(), "word": right.title(), "thousandths": round(1000 * strike)}
        text = rng.choice(OPTION_SPELLINGS).format(root=root, day=day, strike=strike, **terms)
        assert symbols.option_terms(text, "mdy")[:4] == (root, right, strike, day), text


def test_every_spelling_of_a_bond_gives_back_its_terms():
    rng = random.Random(2)
    for _ in range(500):
        coupon = rng.randrange(100) / 8
        day = date(2025, 1, 1) + timedelta(rng.randrange(10_000))
        text = rng.choice(BOND_SPELLINGS).format(coupon=coupon, day=day)
        assert symbols.bond_terms(text, "mdy") == (coupon, day), text


def test_a_date_that_reads_two_ways_is_settled_only_by_a_friday():
    assert symbols.option_terms("ALFA 03/07/2025 110 C").expiry == date(2025, 3, 7)
    assert symbols.option_terms("ALFA 03/04/2025 110 C").expiry is None


def noise(rng):
    return "".join(rng.choices(PIECES, k=rng.randrange(14)))


def test_noise_gives_sound_terms_or_none():
    rng = random.Random(3)
    for _ in range(5000):
        text = rng.choice(["", "ALFA 21MAR25 ", "ALFA250321"]) + noise(rng)
        if option := symbols.option_terms(text):
            assert option.right in ("call", "put") and 0 <= (option.strike or 0) < math.inf, text
        if bond := symbols.bond_terms(text):
            assert 0 <= bond[0] < 105, text


def test_a_noisy_row_is_refused_or_reads_back_the_same(read):
    rng = random.Random(4)
    readable = 0
    for _ in range(150):
        description = noise(rng).replace('"', "").replace("\n", "")
        symbol = rng.choice(["ALFA", "ALFA250321P95", "USD", "XX01", "ESH5"])
        numbers = rng.choices(["", "0", "1", "-3", "100", "99.5", "9950", "1e30", "x"], k=3)
        row = ",".join([symbol, f'"{description}"', *numbers, rng.choice(["", "USD", "GBP", "GBp"])])
        try:
            reading = read(f"Symbol,Description,Quantity,Price,Value,Currency\nB,b,1,2.5,2.5,USD\n{row}\n")
        except InputError:
            continue
        readable += 1
        frame = reading.to_frame()
        again = read_positions_frame(frame, PositionsOptions("USD")).to_frame()
        assert again.equals(frame), row
    assert readable > 40
