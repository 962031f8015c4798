"""What one row is read as: its asset, its terms, its size and its currency."""

from datetime import date

import pytest

from riskometer import InputError

MARCH = date(2025, 3, 21)
PRICED = "Symbol,Description,Quantity,Price,Market Value\n"


def assert_fields(position, expected):
    assert {name: getattr(position, name) for name in expected} == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("MSFT,1500.5\n", {"amount": 1500.5}),
        ("Ticker;Marktwert\nMSFT;1.500,50\n", {"amount": 1500.5}),
        ("id,amount,side\nMSFT,1500,Short\n", {"amount": -1500}),
        ("id,amount,Buy/Sell\nMSFT,1500,Sell\n", {"amount": -1500}),
        ("id,amount,Position Type\nMSFT,1500,Short\n", {"amount": -1500}),
        ("id,Value (GBP),Value (USD)\nMSFT,1,2\n", {"amount": 2}),
        ("id,Value (%),Value (£),Value ($)\nMSFT,100,1,2\n", {"amount": 2}),
        ("id,notional\nMSFT,5\n", {"amount": 5, "asset": "share"}),
        ("id,quantity,value\nMSFT,-10,1100\n", {"quantity": -10, "amount": -1100}),
        ("id,quantity,multiplier,value\nES,2,50,-300\n", {"asset": "future", "quantity": 2, "amount": None}),
        ("id,quantity,value\nGBP cash,0,5000\n", {"asset": "cash", "quantity": None, "amount": 5000}),
        ("id,quantity\nGBP cash,1000\n", {"asset": "cash", "quantity": 1000, "currency": "GBP"}),
        ("id,Market Value (Local),Local Ccy\nVOD.L,9,GBP\n", {"local_amount": 9, "currency": "GBP"}),
        ("id,amount,strike\nMSFT,1500,N/A\n", {"asset": "share"}),
        ("id,amount,kind,duration\nUST,100,level,7\n", {"asset": "level", "kind": "level", "duration": 7}),
        ("id,amount,duration\nUST,100,7\n", {"asset": "share", "kind": "", "duration": 7}),
        ("id,amount,source,type\nEURUSD,0,ecb:USD,FX\n", {"asset": "share", "source": "ecb:USD"}),
        ("id,amount,proxy,calendar\nNEW,1,spx,XNYS\n", {"proxy": "spx", "calendar": "XNYS"}),
        ("id,amount,asset class\nTLT,100,Fixed Income\n", {"asset": "share"}),
        ("id,quantity,price,last_price\nA,1,0,5\n", {"price": 5}),
        ("Investment Name,Shares\nALFA .88% 18-jul-2025,1000\n", {"asset": "bond", "coupon": 0.88}),
        ("Stock,Units,Price (pence)\nGilt 1% 30/01/2030,100,98\n", {"currency": "GBP", "price": 98}),
        ("asset,amount\nMSFT,1\n", {"instrument": "MSFT"}),
        ("id,quantity,Account Number\nMSFT,1,123\n", {"sub_book": ""}),
        ("id,quantity,Value (EUR)\n7203.T,5,90\n", {"quantity": 5, "amount": None, "currency": ""}),
        ("id,quantity\nMSFT US Equity,1\n", {"instrument": "MSFT", "symbol": "MSFT US Equity"}),
        ("id,quantity,currency\nBTC,2,USDT\n", {"currency": "USDT"}),
        ("id,quantity,currency\nVOD.L,2,GBp\n", {"currency": "GBp"}),
    ],
)
def test_the_plain_layouts(read, text, expected):
    (position,) = read(text).positions
    assert_fields(position, expected)


@pytest.mark.parametrize(
    "header",
    [
        "ISIN;Bezeichnung;Stück / Nom.;Einstandskurs;Aktueller Kurs;Wert in EUR",
        "Code ISIN;Libellé;Quantité;PRU;Dernier cours;Valorisation",
        "isin;nombre;unidades;precio_medio;precio actual;valor de mercado",
        "ISIN;Titolo;Quantità;Prezzo medio;Prezzo;Controvalore (€)",
        "ISIN;Naam;Aantal;GAK;Koers;Waarde",
        "ISIN;Namn;Antal;GAV;Senaste kurs;Marknadsvärde",
        "instrument_id;instrument_name;Amount;avg_price;LastPrice;MarketValue",
    ],
)
def test_headers_are_known_by_their_words(read, header):
    (position,) = read(f"{header}\nXX0000000011;Alfa;1.200;9,10;10,50;12.600,00\n", "EUR").positions
    expected = {
        "instrument": "XX0000000011",
        "name": "Alfa",
        "quantity": 1200,
        "price": 10.5,
        "amount": 12600,
    }
    assert_fields(position, expected)


@pytest.mark.parametrize(
    ("row", "asset"),
    [
        ("FUTR,Future PLC,10,5,50", "share"),
        ("FWRD,Forward Air Corp,10,5,50", "share"),
        ("OPCH,Option Care Health,10,5,50", "share"),
        ("CASH,Pathward Financial,10,50,500", "share"),
        ("USD,Ultra Semiconductors,10,50,500", "share"),
        ("BCH,Bitcoin Cash,10,,", "share"),
        ("TOTAL,Total SE,10,5,50", "share"),
        ("CALF,S&P 500 Covered Call ETF,10,5,50", "share"),
        ("TBND,20+ Year Treasury Bond ETF,10,5,50", "share"),
        ("ALFA,ALFA INC CL C EAI: $2.97 EY: 1.85%,10,5,50", "share"),
        ("ALFXX,Federal Fund,50,1.00,50", "cash"),
        ("XCASH**,HELD IN XCASH,,,50", "cash"),
        ("Pending Activity,,,,50", "cash"),
        ("ESH5,ES Mar21'25,2,6000,600000", "future"),
        ("FESX MAR 25,ESTX50 Mar21'25,1,2879.00,28843", "future"),
        ("000000AA1,ALFA 4 1/4 02/15/34,10000,99,9900", "bond"),
        ("XX0000000011,ALFA INC,10000,99,9900", "bond"),
        ("EURUSD,EUR/USD forward,10000,,12", "forward"),
    ],
)
def test_the_asset_of_a_row(read, row, asset):
    assert read(PRICED + row).positions[0].asset == asset


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,SecType,Put/Call,Strike,Expiry,Position\nALFA,OPT,P,100,20250321,10",
        "Symbol,Type,Strike (USD),Expiration,Quantity\nALFA,Put,100,21.03.2025,10",
        "Symbol,Quantity\nALFA 03/21/2025 100.00 P,10",
        "Symbol,Quantity\nALFA US 03/21/25 P100 Equity,10",
        "Ticker,Name,Shares\nOTHER,ALFA US 03/21/25 P100,10",
    ],
)
def test_a_put_is_never_its_share(read, text):
    (put,) = read(text, "EUR").positions
    assert_fields(
        put, {"asset": "option", "underlying": "ALFA", "right": "put", "strike": 100, "expiry": MARCH}
    )
    assert put.instrument not in ("ALFA", "OTHER")


def test_all_rows_that_cannot_be_modelled_are_named_in_one_message(read):
    signs = {
        "SWAP1": "ALFA TOTAL RETURN SWAP,10,5,50",
        "ALFA.WS": "ALFA INC,10,5,50",
        "ALFW": "ALFA INC WARRANT,10,5,50",
        "ALFAn": "ALFA CFD,10,5,50",
        "PUT1": "ALFA 100 PUT,10,5,5000",
        "BIG": "BIG THING,10,5,5000",
        "ALF FEB25 5.6 C": "ALF Feb21'25 560 CALL,1,,",
        "OGM5 P1670": "GC FOP Jun'25 1670 PUT,1,,",
        "CRUDE": "CRUDE MAR 25,1,,",
    }
    text = PRICED + "ALFA,ALFA INC,1,5,5\n" + "".join(f"{name},{rest}\n" for name, rest in signs.items())
    with pytest.raises(InputError, match=r"`ignore`.*`assets`") as refusal:
        read(text)
    assert all(f"line {line} ({name})" in str(refusal.value) for line, name in enumerate(signs, start=3))
    reading = read(text, assets={"big": "share"}, ignore=[name for name in signs if name != "BIG"])
    assert [position.instrument for position in reading.positions] == ["ALFA", "BIG"]
    assert [row.reason for row in reading.left_out] == ["ignored"] * 8


def test_a_type_of_account_is_no_asset_class(read):
    reading = read("Symbol,Quantity,Last Price,Type\nALFA,10,50,Cash\n")
    assert reading.positions[0].asset == "share"


def test_a_face_value_marks_a_bond(read):
    (bond,) = read("identifier,par_amount,price\nUST_2029,200000,99.2\n").positions
    assert_fields(bond, {"asset": "bond", "quantity": 200_000, "price": 99.2})


def test_a_fund_of_bonds_is_not_scaled_like_a_bond(read):
    text = "Symbol,Name,Asset Class,Quantity,Price,Value\nFI-0204,{},Fixed Income,450,98.6,44370\n"
    assert_fields(read(text.format("Credit Fund")).positions[0], {"asset": "share", "quantity": 450})
    with pytest.raises(InputError, match="priced for one unit"):
        read(text.format("Credit"))


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("000000AA1,ALFA 5% DUE 02/05/30,10,99,9900", {"quantity": 10_000, "maturity": date(2030, 2, 5)}),
        ("000000AA1,ALFA 5% 2030,10000,0.99,9900", {"price": 99, "coupon": 5, "maturity": None}),
        ("000000AA1,ALFA 5% 2030,10000,99,10100", {"quantity": 10_000, "amount": 10_100}),
        ("X,NDX US 03/21/25 C200,-2,1114,-2228", {"price": 11.14, "multiplier": 100, "quantity": -2}),
        ("X,SX5E 21MAR25 1200 P,130,0.80,1040", {"multiplier": 10}),
        ("WTI,Crude,10,-37,-370", {"quantity": 10, "amount": -370}),
    ],
)
def test_the_sums_settle_the_unit(read, row, expected):
    (position,) = read(PRICED + row).positions
    assert_fields(position, expected)
    assert position.check.status == "agrees"


def test_a_london_share_marked_in_pounds_is_in_pence(read):
    (share,) = read("Symbol,Quantity,Price,Value,Currency\nVOD,900000,75,675000,GBP\n", "JPY").positions
    assert_fields(share, {"currency": "GBp", "local_amount": 675_000, "amount": None})
    assert share.check == ("agrees", 675_000, 675_000, "hundredths", "local")


def test_a_dollar_bond_in_a_yen_book_keeps_its_value(read):
    text = "ISIN,Type,Quantity,Price,Market Value,Currency\nXX01,Bond,1000000,95,142500000,USD\n"
    (bond,) = read(text, "JPY").positions
    assert_fields(bond, {"quantity": 1e6, "amount": 142_500_000})
    assert bond.check == ("converted", 142_500_000, 950_000, "per 100", "book")


@pytest.mark.parametrize(
    ("weights", "expected"),
    [
        ((50, 50), {"amount": 1000, "local_amount": None, "price": None}),
        ((40, 60), {"amount": None, "local_amount": 1000, "price": 100}),
    ],
)
def test_the_weights_show_whether_values_are_in_one_currency(read, weights, expected):
    text = "Ticker,Shares,Price,Value,Weight (%),Market Currency\nA,10,100,1000,{},USD\nB,10,100,1000,{},GBP"
    assert_fields(read(text.format(*weights)).positions[1], expected)


def test_dollar_signs_are_not_the_euros_of_the_book(read):
    (share,) = read(PRICED + "ALFA,Alfa,10,$5.00,$50.00", "EUR").positions
    assert_fields(share, {"currency": "USD", "local_amount": 50, "amount": None})


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("id,Market Value,currency\nVOD.L,1000,GBP\n", "'Market Value' is read as in USD"),
        ("id,amount,Term\nMSFT,1000,Short\n", "name it `side`"),
        ("id,quantity,Risk Currency\nVOD.L,1000,GBp\n", "name it `currency`"),
        ("Date,id,amount\n2024-06-27,MSFT,10\n2024-06-28,MSFT,10\n", "several days' positions"),
        ("id,amount\nMSFT,10\nTotal Bond,500\n", "line 3 (Total Bond)"),
        (PRICED + "ALFA,Alfa ETF,10,5,500", "worth 50.00, but its value is 500.00"),
        (PRICED + "ALFA,Alfa,10,5,70", "worth 50.00, but its value is 70.00"),
        (PRICED + "ALFA,Alfa,10,5,50\nTotal,,,,90", "total is 90.00, but the rows add up to 50.00"),
    ],
)
def test_a_file_that_may_mean_something_else_gets_a_warning(read, text, warning):
    assert warning in " ".join(read(text).warnings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,amount\nMSFT,1\nBRK.B,12x3\n", r"line 3 \(BRK.B\).*not a number"),
        ("id,amount\nMSFT,1\nBRK.B,\n", r"line 3 \(BRK.B\).*no amount"),
        ("id,amount\nMSFT,1\n,5\n", r"line 3 \(no name\)"),
        ("id,amount\nMSFT,1\nUST,2\nBRK.B,1,000\n", "line 4.*more cells"),
        ("id,amount,kind\nUST,1,levle\n", "kind 'levle' is unknown"),
        ("id,amount,side\nUST,1,up\n", "long or short"),
        ("id,quantity,strike\nMSFT,1,0\nMSFT,1,150\n", "^held.csv, line 3.*an option"),
        ("id,quantity,type\nESH5,1,Future\n", "future of unknown size"),
        ("id,quantity,type,maturity\nB1,1,Bond,01/02/2030\n", "--date-order"),
        (PRICED + "ALFA,Alfa,1,5,5\nCASH,1234.67,1,2108.65,N/A", "slipped"),
        ("produit;nominal;valorisation\nAtlas 2031;1000;965\n", "structured note"),
        ("asset,asset_class,quantity\nALFA,equity_perp,2\n", "its class is 'equity_perp'"),
        (PRICED + "X,ALFA 21MAR25 200 C,2,5,10", "whole contract"),
    ],
)
def test_a_bad_row_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_two_firms_with_one_ticker_stay_two(read):
    text = "Ticker,Name,Shares,Exchange,Currency\nSAN,Alfa SA,1,Paris,EUR\nSAN,Banco SA,2,Madrid,EUR\n"
    assert [position.instrument for position in read(text, "EUR").positions] == [
        "SAN (Alfa SA)",
        "SAN (Banco SA)",
    ]
    reading = read(text, "EUR", symbols={"SAN (Alfa SA)": "SAN.PA", "Banco SA": "SAN.MC"})
    assert [position.instrument for position in reading.positions] == ["SAN.PA", "SAN.MC"]
    assert reading.warnings == ()


def test_symbols_renames_a_share_and_the_underlying_of_its_options(read):
    text = "Symbol,Quantity,Strike,Expiry,Right\nALFA,5,,,\nALFA,1,90,2025-03-21,P\n"
    share, put = read(text, symbols={"ALFA": "ALFA.AS"}).positions
    assert (share.instrument, put.instrument, put.underlying) == ("ALFA.AS", "ALFA250321P90", "ALFA.AS")


def test_accrued_interest_does_not_hide_that_a_value_is_local(read):
    text = "ISIN,Currency,Face,Price,Market Value,Accrued\nXX01,EUR,100000,102,105000,3000\n"
    assert_fields(read(text).positions[0], {"amount": None, "local_amount": 105_000, "price": 102})


def test_a_bad_row_under_the_symbol_of_a_good_one_is_settled_by_its_line(read):
    text = "Symbol,Quantity,Type\nALFA,5,Stock\nALFA,1,Warrant\n"
    with pytest.raises(InputError, match=r'ignore = \["line 3"\]'):
        read(text)
    assert [position.quantity for position in read(text, ignore=["line 3"]).positions] == [5]


@pytest.mark.parametrize(
    "text",
    [
        "ISIN,Amount,Closing,Local value,Value in EUR\nXX01,100,250.00,GBX 25000.00,295.00\n",
        "ISIN,Amount,Closing,Local value,,Value in EUR\nXX01,100,250.00,GBX,25000.00,295.00\n",
    ],
)
def test_a_local_value_in_pence_becomes_pounds(read, text):
    assert_fields(read(text, "EUR").positions[0], {"amount": 295, "local_amount": 250, "price": 250})
