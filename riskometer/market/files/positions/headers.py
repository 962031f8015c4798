"""Which field each column of a table of positions holds, from its header's words and from its cells."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from riskometer.errors import InputError
from riskometer.market.files.numerals import is_number
from riskometer.market.files.positions.symbols import (
    CURRENCY_MARK,
    currency_named,
    currency_within,
    dates_within,
)
from riskometer.pricing.currencies import main_unit

_FACE_VALUE = "parvalue par facevalue face faceamount paramount facenotional nennwert"
# The headers of each field, the best first, without case, accents or spaces. After English come German,
# French, Spanish, Portuguese, Italian, Dutch, the Nordic languages and Polish.
_HEADERS = {
    "instrument": """id instrument symbol ticker tickersymbol ric code financialinstrument tradingsymbol epic
        tidm bondid bloombergticker bbgticker issuerticker kurzel emittententicker symbole mnemo simbolo
        codigo codice symbool kortnamn""",
    "identifier": """isin isincode codeisin codigoisin codiceisin cusip sedol wkn valor valoren figi
        identifier securityid""",
    "name": """name description securityname securitydescription bezeichnung security company companyname
        issuer issuername investmentname productname assetname investment product stock holding holdings
        fundname wertpapier wertpapiername wertpapierbezeichnung produkt titel nom libelle designation produit
        titre nombre descripcion producto nome descricao produto ativo titolo descrizione prodotto strumento
        naam omschrijving fonds namn navn nimi nazwa walor""",
    "asset": """asset assetclass assetcategory assettype securitytype sectype instrumenttype producttype
        investmenttype subassetclass classofshares class type category typ art anlageklasse wertpapierart
        gattung classedactifs categorie tipo clasedeactivo categoria soort beleggingscategorie""",
    "quantity": f"""quantity qty shares units stuck stueck anzahl position holding sharequantity {_FACE_VALUE}
        positionsize contracts nominal nom pos stuckzahl stk bestand menge nominale quantite qte cantidad
        unidades titulos participaciones quantidade quantita aantal antal antall volym maara ilosc liczba""",
    "amount": """amount exposure marketvalue mktvalue mktval mv currentvalue positionvalue value marktwert
        kurswert betrag wert marketval curval valuation fairvalue presentvalue depotwert gesamtwert bewertung
        valorisation valeur valeurmarche valeurboursiere montant valor valormercado importe valoracion
        controvalore valore valoremercato waarde marktwaarde marknadsvarde varde markedsverdi verdi
        markedsvaerdi vaerdi markkinaarvo arvo wartosc""",
    "local_amount": "",  # a header of `amount` with a word for local
    "notional": "notional notionalvalue notionalamount notionalexposure nominalwert",
    "price": """price lastprice marketprice markprice closeprice closingprice mark last close closing ltp
        shareprice unitprice pricepershare mktprice px pxlast quote kurs preis schlusskurs cours prix precio
        cotizacion preco cotacao prezzo quotazione koers slotkoers kurssi cena""",
    "multiplier": "multiplier mult contractsize pointvalue multiplikator kontraktgrosse multiplicateur",
    "quote_currency": """marketcurrency localcurrency localccy pricecurrency tradingcurrency quotecurrency
        listingcurrency marktwahrung handelswahrung""",
    "currency": """currency ccy curr crncy currencycode currencyprimary cur wahrung waehrung whg devise divisa
        moneda moeda valuta valuutta waluta""",
    "value_currency": """basecurrency baseccy fundcurrency accountcurrency reportingcurrency valuecurrency
        portfoliocurrency portfolioccy""",
    "side": "side longshort ls direction buysell",
    "underlying": "underlying underlyingsymbol underlyingticker basiswert sousjacent subyacente sottostante",
    "right": "right putcall callput optiontype pc cp",
    "strike": "strike strikeprice exerciseprice basispreis ausubungspreis prixdexercice uitoefenprijs",
    "expiry": "expiry expiration expirydate expirationdate expdate exp verfall verfallstag",
    "style": "style exercisestyle",
    "coupon": "coupon couponrate cpn kupon zinssatz cupon cupao cedola",
    "maturity": "maturity maturitydate falligkeit echeance vencimiento vencimento scadenza vervaldatum",
    "frequency": "frequency couponfrequency",
    "spread": "spread",
    "duration": "duration modifiedduration modduration",
    "dividend_yield": "dividendyield",
    "accrued": "accrued accruedinterest stuckzinsen",
    "yield": "ytm ytw yieldtomaturity yieldtoworst",
    "weight": "weight weighting weightings netassets percentnav percentaccount gewichtung poids peso weging",
    "sector": "sector sektor secteur settore",
    "exchange": "exchange listingexchange location borse bourse bolsa borsa beurs",
    "sub_book": "subbook book desk strategy sleeve portfolio account accountname",
    "date": """asof asofdate reportdate positiondate valuationdate snapshotdate effectivedate businessdate
        stichtag date datum fecha""",
    "source": "source sources",
    "proxy": "proxy",
    "kind": "kind",
    "calendar": "calendar",
    "line": "line",
}
_RANKS = {name: headers.split() for name, headers in _HEADERS.items()}
SIZES = ("amount", "local_amount", "quantity", "notional")
NAMES = ("instrument", "identifier", "name")
# These words do not change what a header means. "Cost", "gain" and "prior" do, and so are not here.
_NEUTRAL = re.compile(
    r"current|total|net|ending|end|latest|of|the|in|held|holdings?|security|instrument|stock|number|no"
    r"|traded|your|open|owned"
    r"|aktuell\w*|letzter|actuel\w*|dernier|actual|atual|attuale|ultimo|huidige|totale?|senaste|siste"
    r"|de|du|di|del|en|em|i"
)
# These fields are taken only under their exact headers, since "Account number" names no sub-book.
_EXACT = ("sub_book", "source", "proxy", "kind", "calendar", "line", "spread", "style")
_IN_PERCENT = ("weight", "coupon", "yield", "dividend_yield")
_WORD = re.compile(r"[^\W\d_]+")
_LOCAL = re.compile(r"local[e]?|lokale?r?|lokalny")
_BASE = re.compile(r"base|basis")
_PAST = re.compile(r"cost|avg|average|prior|prev|begin|gain|(?<!ex)change|chg|paid|open.?(pr|val)", re.I)
# A column in percent or in thousands would be read at the wrong size.
_SCALED = re.compile(r"%|000|\b(k|m|mm|mn|bn|thousands?|millions?|mio|tsd|lakhs?)\b", re.IGNORECASE)
NO_COLUMN = "none"  # what `columns` gives for a field that must not be read
_SAMPLED_ROWS = 200  # enough to see what a column holds


class Meaning(NamedTuple):
    """A field that a header can stand for. A lower rank is a better fit."""

    field: str
    rank: int


@dataclass
class Columns:
    """The position of each field's column, from 0.

    classes: all the columns that may give a row's asset class.
    amount_currency, price_currency: the currency that the column's header names, or "".
    is_book_amount: the header says that the amounts are in the book's currency.
    is_face_value: the header says that the quantities are face values, as only bonds have.
    is_own_layout: the table is in the product's own layout, whose columns need no interpreting.
    """

    fields: dict[str, int] = field(default_factory=dict)
    classes: list[int] = field(default_factory=list)
    amount_currency: str = ""
    price_currency: str = ""
    is_book_amount: bool = False
    is_face_value: bool = False
    is_own_layout: bool = False

    @property
    def can_hold_positions(self) -> bool:
        """Return whether some column names an instrument and another gives its size."""
        return not self.fields.keys().isdisjoint(NAMES) and not self.fields.keys().isdisjoint(SIZES)


def words_of(text: str) -> list[str]:
    """Return the words of a text in lower case and without accents. "MarketValue" has two."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold().replace("æ", "ae").replace("ø", "o")
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text)
        text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return _WORD.findall(text)


@lru_cache(maxsize=4096)
def phrase_of(text: str) -> str:
    """Return the words of a text, as `words_of` gives them, joined by spaces."""
    return " ".join(words_of(text))


@lru_cache(maxsize=4096)
def meanings(header: str) -> tuple[Meaning, ...]:
    """Return the fields that a header can stand for."""
    if _PAST.search(header):
        return ()
    header = re.sub(r"(?i)(?<![a-z])(pct|percent)$|(?<=[a-z])Pct$", "%", header.replace("_", " "))
    text = CURRENCY_MARK.sub(lambda mark: "" if _is_unit(mark[0]) else mark[0], header)
    # "Qty (Quantity)" is read by its start, and "Shares/Par Value" by its first part if all are known.
    parts = [_phrase_meanings(part) for part in re.split("[/|]", text)]
    candidates = _phrase_meanings(text) or _phrase_meanings(text.partition("(")[0])
    if not candidates and all(parts):
        candidates = parts[0]
    if _SCALED.search(header):
        in_percent = tuple(meaning for meaning in candidates if meaning.field in _IN_PERCENT)
        if in_percent or "%" not in header:
            return in_percent
        is_weight = re.search("portfolio|account|fund|assets|nav|value", header, re.IGNORECASE)
        return (Meaning("weight", len(_RANKS["weight"])),) if is_weight else ()
    if any(map(_LOCAL.fullmatch, words_of(header))):
        return tuple(Meaning(name.replace("amount", "local_amount"), rank) for name, rank in candidates)
    return tuple(candidates)


def _is_unit(mark: str) -> bool:
    return mark != "P" and bool(currency_named(mark))  # A capital P stands for put, or for profit.


def _phrase_meanings(phrase: str) -> list[Meaning]:
    """Return the meanings of the phrase as it stands, or else with more and more of its words left out."""
    words = words_of(phrase)
    unqualified = [word for word in words if not (_LOCAL.fullmatch(word) or _BASE.fullmatch(word))]
    if unqualified != words:
        unqualified = [word for word in unqualified if word not in ("currency", "ccy")]
    essential = [word for word in unqualified if not _NEUTRAL.fullmatch(word)]
    for looseness, remaining in enumerate((words, unqualified, essential)):
        key = "".join(remaining)
        matches = [
            Meaning(name, 100 * looseness + keys.index(key))
            for name, keys in _RANKS.items()
            if key in keys and not (looseness and name in _EXACT)
        ]
        if matches:
            return matches
    return []


def check_fields(mapping: Mapping[str, str | int]) -> None:
    """Refuse a `columns` setting that names a field which does not exist."""
    for name in mapping:
        if _field_name(name) not in _HEADERS:
            raise InputError(f"--map or `columns` names {name!r}. Use one of: {', '.join(_HEADERS)}.")


def _field_name(name: str) -> str:
    return re.sub("[ -]", "_", name.strip().lower())


def mapped_columns(header: Sequence[str], mapping: Mapping[str, str | int]) -> dict[str, int]:
    """Return the position of each column of `mapping` that the header has."""
    titles = [" ".join(title.casefold().split()) for title in header]
    positions = {}
    for name, wanted in mapping.items():
        title = " ".join(str(wanted).casefold().split())
        if title in titles:
            positions[_field_name(name)] = titles.index(title)
        elif title.isdecimal() and 1 <= int(title) <= len(header):
            positions[_field_name(name)] = int(title) - 1
    return positions


def find_columns(
    header: Sequence[str], rows: Sequence[Sequence[str]], mapping: Mapping[str, str | int], currency: str
) -> Columns:
    """Return the columns of a table. `mapping` overrules the headers, and `currency` is the book's."""
    contents = [
        [row[position] for row in rows[:_SAMPLED_ROWS] if position < len(row) and row[position]]
        for position in range(len(header))
    ]
    mapped = mapped_columns(header, mapping)
    candidates = _candidates(header, contents, set(mapped.values()))
    candidates["amount"].sort(key=lambda position: _currency_rank(header[position], currency))
    candidates |= {_field_name(name): [] for name, title in mapping.items() if title == NO_COLUMN}
    candidates |= {name: [position] for name, position in mapped.items()}
    titles = [title.lower() for title in header]
    columns = Columns(is_own_layout={"instrument", "asset"} <= set(titles))
    if not candidates["instrument"]:
        # With no better column, these headers are over symbols.
        candidates["instrument"] = [
            titles.index(title)
            for title in ("security", "asset")
            if title in titles and titles.index(title) not in mapped.values()
        ]
    if not any(map(candidates.get, NAMES)) and candidates["strike"] and candidates["underlying"]:
        candidates["instrument"] = candidates["underlying"]  # A list of options needs no other name.
    if not candidates["quantity"] and candidates["price"] and len(candidates["amount"]) > 1:
        # Beside a price and a value, "Amount" is the number of units.
        candidates["quantity"] = [
            position for position in candidates["amount"] if titles[position] == "amount"
        ]
    if _is_id_of_a_portfolio(titles, rows, candidates) and "instrument" not in mapped:
        candidates["instrument"].pop(0)
    candidates["name"] += candidates["instrument"][1:]
    for name, positions in candidates.items():
        free = [position for position in positions if position not in columns.fields.values()]
        if free:
            columns.fields[name] = free[0]
    columns.classes = [
        position for position in candidates["asset"] if position != columns.fields.get("instrument")
    ]
    if not columns.is_own_layout:
        # Other files use these words for a spread in basis points and a line of business.
        for name in {"spread", "line"} - mapped.keys():
            columns.fields.pop(name, None)
    _place_currencies(columns, header, contents, candidates["currency"])
    _read_labels(columns, header, currency)
    return columns


def _candidates(header: Sequence[str], contents: list[list[str]], taken: set[int]) -> dict[str, list[int]]:
    """Return for each field the columns that could hold it, the best first."""
    ranked: dict[str, list[tuple[bool, int, int]]] = {name: [] for name in _HEADERS}
    for position, (title, cells) in enumerate(zip(header, contents, strict=True)):
        if position in taken:
            continue
        fields = dict(meanings(title))
        has_numbers = any(map(is_number, cells))
        values = {text.lower() for text in cells}
        if values and values <= {"long", "short"} and {"position", "type"} & set(words_of(title)):
            fields = {"side": 0}
        if has_numbers or any(map(dates_within, cells[:5])):  # "Valuta" is also the day of settlement.
            fields.pop("currency", None)
        # "Holding" and "Valor" are a size over numbers, and a name over words.
        if len(fields) > 1:
            fields = {name: rank for name, rank in fields.items() if (name in SIZES) == has_numbers} or fields
        is_blank = not cells or ("price" in fields and values <= {"0", "0.0", "0.00"})
        for name, rank in fields.items():
            ranked[name].append((is_blank, rank, position))
    return {name: [position for *_, position in sorted(ranks)] for name, ranks in ranked.items()}


def _is_id_of_a_portfolio(
    titles: list[str], rows: Sequence[Sequence[str]], candidates: dict[str, list[int]]
) -> bool:
    """Return whether a column that is headed only "ID" has one value over several ISINs or the like."""
    if not (candidates["instrument"] and candidates["identifier"]):
        return False
    first = candidates["instrument"][0]
    second = candidates["identifier"][0]
    pairs = {(row[first], row[second]) for row in rows if len(row) > max(first, second) and row[second]}
    return titles[first] == "id" and len(dict(pairs)) < len(pairs)


def _says_base(title: str) -> bool:
    return any(map(_BASE.fullmatch, words_of(title)))


def _currency_rank(title: str, currency: str) -> int:
    """Return 0 for a value in the book's currency, 1 for one in no stated currency, and 2 for another."""
    named = currency_within(title, currency)
    if title.lower() == "amount" or _says_base(title) or (named and named == main_unit(currency)[0]):
        return 0
    return 2 if named else 1


def _place_currencies(
    columns: Columns, header: Sequence[str], contents: list[list[str]], plain: list[int]
) -> None:
    """Settle which column has the currency of the quote, and which that of the value."""
    fields = columns.fields
    coded = [
        position
        for position, cells in enumerate(contents)
        if cells and all(map(currency_named, cells)) and (position in plain or not header[position])
    ]
    beside = {}
    for name in ("price", "local_amount", "amount"):
        position = fields.get(name, len(header))
        if position + 1 >= len(header):
            continue
        if not header[position + 1] and contents[position] and all(map(currency_named, contents[position])):
            # The header spans two cells, of which the first is the currency.
            beside[name] = position
            fields[name] = position + 1
        elif position + 1 in coded and (len(coded) > 1 or not header[position + 1]):
            beside[name] = position + 1
    quote = fields.pop("quote_currency", beside.get("price", beside.get("local_amount")))
    if quote is None:
        return
    other = beside.get("amount", fields.get("currency"))
    fields["currency"] = quote
    if other is not None and other != quote and ("amount" in beside or len(set(contents[other])) == 1):
        fields.setdefault("value_currency", other)


def _read_labels(columns: Columns, header: Sequence[str], currency: str) -> None:
    """Note the units that the headers of the quantity, the amount and the price name."""
    if "quantity" in columns.fields:
        columns.is_face_value = "".join(words_of(header[columns.fields["quantity"]])) in _FACE_VALUE.split()
    if "amount" in columns.fields:
        title = header[columns.fields["amount"]]
        columns.amount_currency = currency_within(title, currency)
        columns.is_book_amount = (columns.is_own_layout and title.lower() == "amount") or _says_base(title)
    if "price" in columns.fields:
        columns.price_currency = currency_within(header[columns.fields["price"]], currency)
