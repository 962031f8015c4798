"""What the words in headers and dates mean, in the languages that people's files come in."""

import re
import unicodedata
from enum import Enum, auto
from functools import lru_cache


class Role(Enum):
    """What a header says that its column holds. Of two words in one header, the earlier role here wins."""

    OTHER = auto()  # numbers that are not the price: volume, change, the previous close
    DATE = auto()
    OPEN = auto()
    HIGH = auto()
    LOW = auto()
    ADJUSTED = auto()
    CLOSE = auto()
    LAST = auto()  # a last or a settlement price
    VALUE = auto()  # a price, rate, level or return, with no time of day implied
    SYMBOL = auto()  # an instrument's ticker or code
    COUNTER = auto()  # a row's number, or a year


SERIES_ROLES = (Role.CLOSE, Role.LAST, Role.VALUE, Role.ADJUSTED)  # in order of preference as the series
RANGE_ROLES = (Role.OPEN, Role.HIGH, Role.LOW)
PRICE_ROLES = SERIES_ROLES + RANGE_ROLES


def fold(text: str) -> str:
    """Return a text in lower case, without accents or full-width forms, so that spellings compare equal."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ł", "l").replace("ı", "i"))
    return unicodedata.normalize("NFC", "".join(c for c in letters if not "\u0300" <= c <= "\u036f"))


def _vocabulary(text: str) -> frozenset[str]:
    return frozenset(fold(text).split())


_HEADER_WORDS = {
    Role.OTHER: """% volume vol volumen wolumen volym volumi umsatz stück obrót omzet hacim hac turnover
        amount qty quantity shares trades count cap marketcap interest openint oi tickvol spread change chg
        pct variation variación variação variazione var veränderung änderung zmiana fark prev previous
        prevclose preclose pre prior vortag veille anterior precedente dividend dividends split splits gains
        factor flag flags status decimals vwap acvol assets объем объём изм
        成交 涨跌 漲跌 前收 昨收 交易量 出来高 売買高 前日 変化 거래 변동 대비 전일""",
    Role.DATE: """date dates datetime timestamp time day tradedate dt period month datum data fecha dato
        datums päivä päivämäärä pvm tarih tanggal ngày tag handelstag zeit zeitraum jour séance día giorno
        dag epoch unix дата время ημερομηνία تاريخ التاريخ תאריך วันที่
        日期 时间 時間 日付 基準日 年月日 日時 날짜 일자""",
    Role.OPEN: """open opening openprc opnprc eröffnung eroeffnung eröffnungskurs eröffn erster ouverture
        ouv apertura abertura otwarcie öppning öppen açılış pembukaan откр открытие открытия 开盘 開盤 開市
        始値 시가""",
    Role.HIGH: """high highest askhi hiprc max maximum hoch tageshoch höchstkurs haut máximo máxima massimo
        hoog najwyższy maks högsta yüksek tertinggi макс максимум 最高 高値 고가""",
    Role.LOW: """low lowest bidlo loprc min minimum tief tagestief tiefstkurs bas mínimo mínima laag
        najniższy lägsta düşük terendah мин минимум 最低 安値 저가""",
    Role.ADJUSTED: """adj adjusted adjclose adjustedclose
        closeadj adjustment bereinigt bereinigter ajusté ajustée ajustado
        aggiustata rettificata 复权 調整 수정""",
    Role.CLOSE: """close closing clsprc closeprice schluss schlusskurs schlußkurs clôture fermeture cierre
        fechamento clot fecho chiusura slot slotkoers zamknięcie zamknięcia stängning stängningskurs
        slutkurs sluttkurs lukkekurs päätös päätöskurs kapanış závěr záró penutupan закрытие закрытия закр
        κλείσιμο إغلاق الإغلاق נעילה 收盘 收盤 收市 終値 종가""",
    Role.LAST: """last lastprice ltp trdprc settle settlement zuletzt letzter dernier último ultima laatste
        ostatnio senaste siste sidste viimeisin şimdi son terakhir посл последняя 最新 现价 현재가""",
    Role.VALUE: """price prices prc dlyprc prccd value rate level nav loss return curs kurs preis wert cours
        prix valeur precio valor preço cotação prezzo valore koers cena wartość pris hinta fiyat harga цена
        курс значение 价格 價格 净值 価格 価額 가격""",
    Role.SYMBOL: """symbol ticker tic isin ric cusip permno stkcd secid code instrument security asset symbole
        símbolo wkn тикер 代码 代碼 コード 종목코드""",
    Role.COUNTER: "obs observation index idx id row no nr n t unnamed year yr jahr année año anno rok",
}
_ROLE_BY_WORD = {word: role for role, words in _HEADER_WORDS.items() for word in _vocabulary(words)}
# Chinese, Japanese and Korean headers have no spaces, so their words are looked for inside a header.
_UNSPACED_WORDS = {word: role for word, role in _ROLE_BY_WORD.items() if word[0] >= "\u3000"}
# These also qualify prices ("Day High", "Month close", "Close (time)"), so any price word outranks them.
_WEAK_DATE_WORDS = _vocabulary("day month period tag jour día giorno dag data")
_WORD = re.compile(r"[^\W\d_]+|%")
_LONGEST_HEADER = 200  # characters; the rest of a longer cell is prose, and is not searched


def _words(header: str) -> list[str]:
    """Return the folded words of a header, taking "AdjClose" as two words and "%" as one."""
    return _WORD.findall(fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header[:_LONGEST_HEADER])))


@lru_cache(maxsize=4096)
def role_of(header: str) -> Role | None:
    """Return the role that a header's words give its column, or None if they give none."""
    if role := plain_role(header):
        return role
    # What stands in brackets is a unit or a remark: "Close (%)", "Price (split adjusted)".
    words = _words(re.sub(r"\([^()]*\)", " ", header[:_LONGEST_HEADER])) or _words(header)
    roles = {_ROLE_BY_WORD[word] for word in words if word in _ROLE_BY_WORD and word not in _WEAK_DATE_WORDS}
    if not header.isascii():
        roles |= {role for part, role in _UNSPACED_WORDS.items() if part in "".join(words)}
    if Role.CLOSE in roles and says_adjusted(header):
        roles.add(Role.ADJUSTED)
    if roles:
        return min(roles, key=lambda role: role.value)
    return Role.DATE if _WEAK_DATE_WORDS.intersection(words) else None


def _letters(header: str) -> str:
    """Return a header's folded words run together: "adjclose" for "Adj. Close"."""
    return "".join(_words(header))


def is_known_word(header: str) -> bool:
    """Return whether a header is one known word, with nothing to qualify it."""
    return _letters(header) in _ROLE_BY_WORD


def plain_role(header: str) -> Role | None:
    """Return the role of a header that is one known word: that of "Close", but None for "Close yield"."""
    return _ROLE_BY_WORD.get(_letters(header))


def says_only_price(header: str) -> bool:
    """Return whether a header has only known words, unlike "Gold price", which also names an asset."""
    return is_known_word(header) or all(word in _ROLE_BY_WORD or word == "px" for word in _words(header))


_VAGUE_WORDS = _vocabulary("value rate level loss return son wert valeur valor valore")
_RETURN_WORDS = _vocabulary("loss return returns ret log ln")
_INDEX_WORDS = _vocabulary("total index net gross price")
# Words of Role.OTHER that also occur in the names of assets, and words that do not make them such a name.
_ALSO_IN_NAMES = _vocabulary("vol cap interest spread factor dividend shares pre assets")
_NEUTRAL_WORDS = _vocabulary("market mkt total net outstanding of px")
_REMARK_WORDS = _vocabulary("currency unit units multiplier decimals format frequency update updated source")


def is_vague(header: str) -> bool:
    """Return whether a header such as "Rate" could as well name one series of several as the price."""
    return not _VAGUE_WORDS.isdisjoint(_words(header))


def is_derived(header: str) -> bool:
    """Return whether a header names a return or a loss. A total return index is a price, and is neither."""
    words = _words(header)
    return not _RETURN_WORDS.isdisjoint(words) and _INDEX_WORDS.isdisjoint(words)


def may_name_an_asset(header: str) -> bool:
    """Return whether a header only resembles a volume or the like, as "Small Cap" and "Min Vol" do."""
    words = set(_words(header)) - _NEUTRAL_WORDS
    others = {word for word in words if _ROLE_BY_WORD.get(word) is Role.OTHER}
    qualified = any(_ROLE_BY_WORD.get(word) in (None, Role.VALUE, Role.LOW, Role.HIGH) for word in words)
    return bool(others) and others <= _ALSO_IN_NAMES and qualified


def is_remark(label: str) -> bool:
    """Return whether a header row that starts with this label, such as "Unit", only describes the series."""
    return label.endswith(":") or not _REMARK_WORDS.isdisjoint(_words(label))


# For each keyword of `find_actions`, a pattern for the headers of its column, with their words run together.
_ACTION_HEADERS = {
    "returns": r"(dly|daily|total|log|simple)*(ret|returns?)(%|pct)?|dretwd|(pct|percent|%)(chg|change)|"
    r"(change|chg|var[a-z]*|(ver)?anderung|fark|zmiana)?%|(change|chg)(pct|percent)|涨跌幅%?|"
    r"daytodaytotreturn(gross|net)dvds",
    "previous_closes": r"(pre|prev|previous|prior)(day)?(close|closing|clsg)(price?)?|vortag|"
    r"[前昨]收盘?价?",
    "factors": r"cfacpr|dlycumfacpr|ajexdi|(cum|cumulative)?(adj|adjust|adjustment)?factor|[前后]?复权因子",
    "payout_factors": "trfd",  # Compustat's factor for payouts, which is merged into "factors"
    "splits": r"(stock)?splits?(ratio|coefficient|factor)?",
    "dividends": r"(ex|cash)?(div|dividends?|dividenden?)(amt|amount|cash)?|distributions?",
    "capital_gains": "capitalgains",
}


def action_keyword(header: str) -> str | None:
    """Return the key of `_ACTION_HEADERS` that a header matches, or None if it shows no split or payout."""
    letters = _letters(header)
    return next((name for name, form in _ACTION_HEADERS.items() if re.fullmatch(form, letters)), None)


def says_adjusted(header: str) -> bool:
    return any(_ROLE_BY_WORD.get(word) is Role.ADJUSTED for word in _words(header))


# Each line has the names of one month.
_MONTH_NAMES = """
    january januar jänner janvier enero janeiro gennaio januari styczeń stycznia ocak январь января
    february februar février febrero fevereiro febbraio februari luty lutego şubat февраль февраля
    march märz maerz mrz mars marzo março maart mrt marts marzec marca mart maret март марта
    april avril abril aprile kwiecień kwietnia nisan апрель апреля
    may mai mayo maio maggio mei maj maja mayıs май мая
    june juni juin junio junho giugno czerwiec czerwca haziran июнь июня
    july juli juillet julio julho luglio lipiec lipca temmuz июль июля
    august août agosto augustus augusti sierpień sierpnia ağustos agustus август августа
    september septembre septiembre setembro settembre wrzesień września eylül сентябрь сентября
    october oktober octobre octubre outubro ottobre październik października ekim октябрь октября
    november novembre noviembre novembro listopad listopada kasım ноябрь ноября
    december dezember décembre diciembre dezembro dicembre desember grudzień grudnia aralık декабрь декабря
"""


def _month_abbreviations() -> dict[str, int]:
    """Return the month, 1 to 12, for each start of three or more letters that only one month's names have."""
    months: dict[str, set[int]] = {}
    for month, names in enumerate(fold(_MONTH_NAMES).strip().splitlines(), start=1):
        for name in names.split():
            for length in range(3, len(name) + 1):
                months.setdefault(name[:length], set()).add(month)
    return {start: numbers.pop() for start, numbers in months.items() if len(numbers) == 1}


MONTHS = _month_abbreviations()

_WEEKDAYS = _vocabulary(
    """monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag freitag
    samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes miércoles jueves viernes
    sábado domingo lunedì martedì mercoledì giovedì venerdì sabato domenica segunda terça quarta quinta sexta
    maandag dinsdag woensdag donderdag vrijdag zaterdag zondag"""
)
# Words that may stand in a date without changing it.
DATE_FILLERS = _vocabulary(
    "st nd rd th er of the de del den feira r г года 年 月 日 년 월 일 火 水 木 金 土 화 수 목 금 토"
) | {day[:length] for day in _WEEKDAYS for length in range(2, len(day) + 1)}


_EXACT_SPELLINGS = frozenset(" ".join([*_HEADER_WORDS.values(), _MONTH_NAMES]).split())


def count_known_words(text: str) -> int:
    """Return a score for a decoding: the count of header words and months among its words outside ASCII."""
    words = {word for word in _WORD.findall(text) if not word.isascii()}
    known = [word for word in words if fold(word) in MONTHS or role_of(word) is not None]
    # Code pages for one script often differ in the accents alone, so the right accents count again.
    return len(known) + sum(word.lower() in _EXACT_SPELLINGS for word in known)
