"""The unit of a price series, and markets' layouts."""

import pytest
from numpy.testing import assert_allclose

from support.meters import TIMES, assert_says, read, refusal, rows, write

FROM_FILE = {"tariff.bands.flat.grid_price": {"file": "prices.csv"}}


def with_prices(content):
    write("prices.csv", content)
    return read(rows(), FROM_FILE)


@pytest.mark.parametrize(
    ("cell", "headings"),
    [
        ("0.08", "price|EUR/kWh|Price per kWh|price/kWh|Zone C|kr/kWh|SpotPriceDKK|Price (£)"),
        ("8", "ct/kWh|snt/kWh|cts/kWh|Eurocent/kWh|gr/kWh|öre/kWh|c€/kWh|Preis (ct)|p_per_kwh"),
        ("8", "Price in cents|Unit rate (p)|¢/kWh|price_ct_kwh"),
        ("80", "EUR/MWh|Eur/M Wh|EUR/MWhe|Price [Currency/MWh]|price_eur_mwh|PriceEurMWh"),
        ("80", "$/megawatt-hour|P （EUR/MWh）"),
    ],
)
def test_the_unit_in_a_heading(cell, headings):
    for heading in headings.split("|"):
        prices = with_prices(rows(**{heading: [cell] * 24})).prices.grid_price
        assert_allclose(prices, 0.08, err_msg=heading)


@pytest.mark.parametrize("unit", ["sen/kWh", "EUR/GJ"])
def test_an_unknown_unit_is_refused(unit):
    write("prices.csv", rows(**{f"Price ({unit})": [8] * 24}))
    assert_says(refusal(rows(), FROM_FILE), "prices.csv", unit, "scale")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Elspot prices in EUR/MWh\n;Hours;SE3", "{0:%d-%m-%Y};{0:%H} - {1:%H};-80,00"),
        ("time,price,unit", "{0},-80,EUR/MWh"),
        ('"time","Area","Price (EUR/MWh)"', '"{0}","BZN|DE-LU","-80"'),
        ("time,Area,Price (EUR/MWh)", "{0},BZN|DE-LU,-80"),
        ("time,$/MWh", "{0},($80.00)"),
    ],
)
def test_a_markets_layout(header, row):
    lines = [row.format(time, time + TIMES.freq) for time in TIMES]
    assert_allclose(with_prices("\n".join([header, *lines])).prices.grid_price, [-0.08] * 24)


def test_a_run_says_that_prices_look_like_cents():
    assert_says(" ".join(with_prices(rows(price=[8] * 24)).notes), "grid_price averages 8", "0.01")


def test_spans_of_unequal_length():
    edges = [f"2025-06-13 {hour:02}:00" for hour in (0, 7, 8, 22)] + ["2025-06-14 00:00"]
    table = [["from", "to", "price"], *zip(edges[:-1], edges[1:], "1234", strict=True)]
    assert with_prices(table).prices.grid_price.tolist() == [1] * 7 + [2] + [3] * 14 + [4] * 2


def test_hours_down_and_dates_across():
    table = [["Hour", "2025-06-12", "2025-06-13"]]
    table += [[f"{hour:02}:00", "0", str(hour / 100)] for hour in range(24)]
    assert with_prices(table).prices.grid_price.tolist() == [hour / 100 for hour in range(24)]
