"""Which columns `gridpact import` takes, for whom, and as what."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gridpact.scenarios import load_scenario
from support.command import gridpact
from support.downloads import FORTNIGHT, NIGHT, QUARTERS, SUN, imported, in_kw, pv_of
from support.importer import settled
from support.meters import H1, H2, TIMES, assert_says, load_of, read, refusal, rows, write

BOUGHT = np.maximum(np.subtract(H2, SUN), 0).tolist()
SOLD = np.maximum(np.subtract(SUN, H2), 0).tolist()
LAYOUTS = {
    "types in rows": (
        "MPRN,Serial,Read Value,Read Type,Date and End Time",
        "10012345678,0024,1,Import (kW),{end:%d-%m-%Y %H:%M}\n"
        "10012345678,0024,2,Export (kW),{end:%d-%m-%Y %H:%M}",
    ),
    "a revision date": (
        "USAGE_DATE,REVISION_DATE,START_TIME,END_TIME,Delivered kWh,Received kWh",
        "{start:%m/%d/%Y},06/20/2025 07:12,{start:%H:%M},{end:%H:%M},0.25,0.5",
    ),
    "a row of units": (
        "Zeit;Zählpunktnummer;PV Produktion;Verbrauch\n[dd.MM.yyyy HH:mm];;[Wh];[K Wh]",
        "{start:%d.%m.%Y %H:%M};643000000000000001;500;0,25",
    ),
    "a site's flows": ("Time,Home (kW),Solar (kW),Battery (kW)", "{start},1,2,-1"),
    "codes": ("Zeit;1-1:1.29.0 [kWh];1-1:2.29.0 [kWh]", "{start};0,25;0,5"),
    "codes with tariffs": ("time,1.8.0 kW,1.8.1 kW,1.8.2 kW,2.8.0 kW", "{start},1,0.25,0.75,2"),
    "portuguese": ("Data;Consumo registado (kW);Injeção registada (kW)", "{start};1;2"),
    "dutch": ("Datum;Levering (kW);Teruglevering (kW)", "{start};1;2"),
    "a controlled load": (
        "Time,General usage (kW),Controlled load (kW),Solar feed-in (kW)",
        "{start},0.25,0.75,2",
    ),
    "an inverter's flows": (
        "Time,Consumed directly (W),Energy from grid (W),Energy to grid (W),PV production (W)",
        "{start},500,500,1500,2000",
    ),
    "registers and their sum": (
        "Time,Peak usage kW,Off-peak usage kW,Total usage kW,PV kW",
        "{start},0.25,0.75,1,2",
    ),
    "energy an hour": ("Zeit;Verbrauch (kWh/h);PV (Wh/h)", "{start};1;2000"),
    "tariff registers": ("time,Import T1 kW,Import T2 kW,Export T1 kW", "{start},0.25,0.75,2"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_other_layouts_need_no_option(layout):
    header, row = LAYOUTS[layout]
    lines = (row.format(start=time, end=time + pd.Timedelta(minutes=15)) for time in QUARTERS)
    scenario, _ = imported(write("meter.csv", "\n".join([header, *lines])))
    assert load_of(scenario) == {"meter": [1] * 96} and pv_of(scenario) == [[2] * 96]


@pytest.mark.parametrize(
    "columns",
    [
        {"L1": [0.5] * 24, "L2": [0.25] * 24, "L3": [0.25] * 24},
        {"Peak usage": [1 - kw for kw in NIGHT], "Off-peak usage": NIGHT},
    ],
)
def test_phases_and_registers_are_one_healthy_meter(columns):
    scenario, said = imported(in_kw(columns))
    assert load_of(scenario) == {"home": [1] * 24} and "added up" in said and "Warning" not in said


@pytest.mark.parametrize(
    "names", [("Ann", "Bob"), ("Ann usage", "Bob usage"), ("L1", "L2", "L3", "L4")]
)
def test_columns_headed_alike_are_members(names):
    scenario, _ = imported(in_kw(dict.fromkeys(names, H1)))
    assert load_of(scenario) == {name.split()[0]: H1 for name in names}


@pytest.mark.parametrize(
    "columns",
    [
        {"Pobór": H1, "Oddanie": SUN},
        {"Pobór": H1, "Export": SUN},
        {"Yö": NIGHT, "Päivä": SUN},
        {"Consumo medido": H1, "Entregue": SUN},
        {"Main usage": H1, "Boiler load": H2},
        {"Usage": H1, "Controlled load": NIGHT},
    ],
)
def test_columns_that_may_be_one_meters_are_asked_about(columns):
    refused = gridpact("import", in_kw(columns))
    assert refused.status == 2
    first, second = columns
    assert_says(refused.err, "home.csv", first, "--load")
    scenario, _ = imported("home.csv", "--load", first, "--pv", second)
    assert load_of(scenario) == {"home": columns[first]} and pv_of(scenario) == [columns[second]]


def test_a_kind_makes_unlike_columns_members():
    scenario, _ = imported(in_kw({"Ann": H1, "Shop": SUN}), "--kind", "load")
    assert load_of(scenario) == {"Ann": H1, "Shop": SUN}


@pytest.mark.parametrize("outward", ["Export", "Generation"])
def test_a_grid_meters_consumption_is_its_import(outward):
    meter = in_kw({"Consumption": BOUGHT, outward: SOLD})
    scenario, said = imported(meter, write("roof.csv", rows(**{"PV kW": SUN})), "--name", "x")
    assert load_of(scenario) == {"x": H2} and pv_of(scenario) == [SUN]
    assert "grid meter's import" in said and "Warning" not in said


def test_consumption_beside_export_and_production_is_told_by_its_course():
    for consumption in (BOUGHT, H2):
        file = in_kw({"Consumption": consumption, "Export": SOLD, "Production": SUN})
        assert gridpact("import", file, "--out", sum(consumption)).status == 0
        assert pd.read_csv(f"{sum(consumption)}/load.csv").home.tolist() == H2


def test_downloads_that_are_all_headed_consumption():
    Path("in").mkdir()
    for name, kw in {"import": BOUGHT, "export": SOLD, "solar": SUN}.items():
        write(f"in/ann_{name}.csv", rows(**{"Consumption (kW)": kw}))
    scenario, _ = imported("in")
    assert load_of(scenario) == {"ann": H2} and pv_of(scenario) == [SUN]


def test_import_and_export_can_be_named():
    file = in_kw({"A": BOUGHT, "B": SOLD, "C": SUN})
    scenario, _ = imported(file, "--import", "A", "--export", "B", "--pv", "C")
    assert load_of(scenario) == {"home": H2} and pv_of(scenario) == [SUN]


@pytest.mark.parametrize("options", [[], ["--pv", "PV East", "--pv", "PV West"], ["--load", "Use"]])
def test_two_roofs_are_added_and_naming_one_side_keeps_the_other(options):
    load = "Use" if "Use" in options else "Consumption"
    scenario, _ = imported(in_kw({load: H1, "PV East": SUN, "PV West": SUN}), *options)
    assert load_of(scenario) == {"home": H1} and pv_of(scenario) == [[2 * kw for kw in SUN]]


@pytest.mark.parametrize(
    "names",
    [
        ("On-peak usage", "Mid-peak usage", "Off-peak usage"),
        ("Verbruik normaal", "Verbruik dal"),
        ("Consommation heures pleines", "Consommation heures creuses"),
        ("Usage (tier 1)", "Usage (tier 2)"),
    ],
)
def test_registers_in_other_words_are_one_meter(names):
    columns = {name: np.arange(24) % len(names) == k for k, name in enumerate(names)}
    scenario, _ = imported(in_kw({name: 1.0 * on for name, on in columns.items()}))
    assert load_of(scenario) == {"home": [1] * 24}


def test_each_customers_categories_are_joined():
    table = [["Customer", "Consumption Category", "date", *TIMES.strftime("%H:%M")]]
    for customer in "12":
        kinds = {"GC": H1, "GG": SUN} | ({"CL": NIGHT} if customer == "1" else {})
        table += [[customer, kind, "13/06/2025", *map(str, kw)] for kind, kw in kinds.items()]
    scenario, _ = imported(write("homes.csv", table), "--unit", "kWh")
    assert load_of(scenario) == {"1": np.add(H1, NIGHT).tolist(), "2": H1}
    assert pv_of(scenario) == [SUN, SUN]


@pytest.mark.parametrize("total", [False, True])
def test_energy_beside_its_own_power_counts_once(total):
    kwh = np.cumsum([100, *H1]) if total else [*H1, 1]
    columns = {"Plant (kWh)": kwh, "Plant (W)": 1000 * np.array([*H1, 1])}
    scenario, _ = imported(write("home.csv", rows(FORTNIGHT[:25], **columns)))
    assert load_of(scenario) == {"home": H1}


@pytest.mark.parametrize(
    "names",
    [
        ("Counter (kWh)", "Analog (kW)"),
        [f"{phase}_{what} (Wh)" for phase in "abc" for what in ("act_energy", "ret", "fund_act")],
    ],
)
def test_columns_that_differ_in_what_they_measure_are_not_members(names):
    columns = {name: np.multiply(H1, k) for k, name in enumerate(names, 1)}
    assert "readings of one" in gridpact("import", write("home.csv", rows(**columns))).err


def test_a_members_name_may_resemble_any_other_word():
    names = ["Ann", "Costa", "Temple", "Solar House", "Noteboom", "CL", "-3", "-1"]
    scenario, _ = imported(write("street.csv", rows(**dict.fromkeys(names, H1))), "--unit", "kW")
    assert load_of(scenario) == dict.fromkeys(names, H1)


@pytest.mark.parametrize("options", [[], ["--kind", "load"]])
@pytest.mark.parametrize("name", ["Price", "Wind", "Power"])
def test_a_surname_may_be_the_word_for_a_quantity(name, options):
    file = write("a.csv", rows(**dict.fromkeys(("Ann", "Bob", name, "Temperature"), H1)))
    scenario, said = imported(file, "--unit", "kW", *options)
    assert list(load_of(scenario)) == ["Ann", "Bob", name] and f"--ignore {name}" in said


def test_a_price_among_homes_is_no_member():
    file = write("a.csv", rows(Ann=H1, Bob=H2, Price=[0.2 + on / 5 for on in NIGHT]))
    scenario, said = imported(file, "--unit", "kW")
    assert list(load_of(scenario)) == ["Ann", "Bob"] and "Warning: 'Price' may hold" in said


@pytest.mark.parametrize("other", ["Heat pump", "EV charger", "Pool"])
def test_energy_that_the_load_may_not_include_is_asked_about(other):
    asked, said = settled(in_kw({"Load": H1, other: H2}), answer=1)
    assert f"nothing says what is in '{other} (kW)'" in asked and "Warning" not in said
    assert load_of(load_scenario("new")) == {"home": np.add(H1, H2).tolist()}


def test_no_offer_adds_a_voltage_to_the_load():
    file = write("a.csv", rows(Consumption=H1, U1=np.add(H2, 230)))
    asked = gridpact("import", file, "--unit", "kW").err
    assert "--load Consumption" in asked and "--load U1" not in asked


def test_account_and_device_numbers_are_no_readings():
    table = [["AccountNumber", "DeviceNumber", "Type", "StartDate", "Value"]]
    for kind, series in {"Generalusage": BOUGHT, "Solar": SOLD}.items():
        table += [["70123", "4411", kind, *row] for row in rows(kwh=series)[1:]]
    scenario, _ = imported(write("home.csv", table), "--unit", "kWh")
    assert load_of(scenario) == {"home": BOUGHT} and pv_of(scenario) == [SOLD]


def test_times_across_with_words_around_them():
    hours = (TIMES + pd.Timedelta(hours=1)).strftime("%I:%M %p kWh Usage")
    table = [["Reading Date", *hours, "Total kWh Usage"], ["2025-06-13", *map(str, H1), "29"]]
    assert load_of(imported(write("home.csv", table))[0]) == {"home": H1}


def test_nem12():
    lines = ["100,NEM12,202506150900,MDP,RETAILER"]
    for suffix, unit, kwh in (
        ("E1", "kWh", 0.25),
        ("E2", "Wh", 250),
        ("B1", "kWh", 1),
        ("Q1", "kVArh", 9),
    ):
        lines.append(f"200,6102000000,E1E2B1Q1,{suffix},{suffix},N1,123456,{unit},30,")
        lines += [f"300,20250613,{f'{kwh},' * 48}A,,,20250615090000,", "400,1,48,A,,"]
    scenario, _ = imported(write("home.csv", "\n".join([*lines, "900"])))
    assert load_of(scenario) == {"home": [1] * 48} and pv_of(scenario) == [[2] * 48]


@pytest.mark.parametrize("options", [[], ["--net"]])
def test_a_net_column_beside_its_parts(options):
    columns = {"Consumption": BOUGHT, "Generation": SOLD, "Net": np.subtract(BOUGHT, SOLD)}
    scenario, said = imported(in_kw(columns), *options)
    assert load_of(scenario) == {"home": BOUGHT} and pv_of(scenario) == [SOLD]
    assert "Warning" not in said


def test_a_net_meter_beside_its_pv():
    scenario, _ = imported(in_kw({"Net": np.subtract(H2, SUN), "PV": SUN}), "--net")
    assert load_of(scenario) == {"home": H2} and pv_of(scenario) == [SUN]


def test_registers_that_are_empty_outside_their_hours():
    columns = {"Off-Peak": [1 if on else "" for on in NIGHT]}
    columns["On-Peak"] = ["" if on else 1 for on in NIGHT]
    assert load_of(imported(in_kw(columns))[0]) == {"home": [1] * 24}


@pytest.mark.parametrize("name", ["Total load", "All flats", "Gesamtergebnis", "Average"])
def test_a_sum_or_mean_is_no_member(name):
    whole = np.add(H1, H2) / (2 if name == "Average" else 1)
    file = in_kw({"Ann": H1, "Bob": H2, name: whole})
    assert load_of(imported(file)[0]) == {"Ann": H1, "Bob": H2}
    assert load_of(read(Path(file).read_text())) == {"Ann": H1, "Bob": H2}


def test_a_sum_under_any_name_is_told():
    file = in_kw({"Ann": H1, "Bob": H2, "Street": np.add(H1, H2)})
    assert "'Street (kW)' is the sum of all" in settled(file)[0]
    assert load_of(load_scenario("new")) == {"Ann": H1, "Bob": H2}
    assert "'Street (kW)' is the sum of all" in read(Path(file).read_text()).notes[0]


def test_a_department_named_production_is_a_member():
    names = ("Office", "Production", "Warehouse")
    assert load_of(imported(in_kw(dict.fromkeys(names, H1)))[0]) == dict.fromkeys(names, H1)


def test_a_member_with_no_unit_beside_one_that_has_is_asked_about():
    file = write("street.csv", rows(**{"Ann (kWh)": H1, "Bob": H2}))
    assert_says(gridpact("import", file).err, "'Bob'", "--unit")
    assert_says(refusal(Path(file).read_text()), "'Ann (kWh)'", "'Bob' gives no unit")
