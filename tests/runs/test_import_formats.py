"""NEM12, Green Button XML and Parquet."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gridpact.scenarios.reading import parquet
from support.command import gridpact
from support.downloads import imported
from support.importer import assert_members, profiles
from support.meters import assert_says, load_of, read, write
from support.sample_home import BOUGHT, HOURS, LOAD, METERED, NO_PV, SOLD

DAY = [0.25, 0.5] * 24
KW = [0.5, 1.0] * 24


def nem12(*records):
    return write("home.csv", "\n".join(["100,NEM12,202506200900,A,B", *records, "900"]))


def stream(suffix, minutes=30, configuration="E1E2B1", unit="kWh"):
    return f"200,6100000001,{configuration},1,{suffix},N1,77,{unit},{minutes},"


def day(number, values=DAY, quality="A", updated="20250620090000"):
    return f"300,202506{number},{','.join(map(str, values))},{quality},,,{updated},"


def load_after(*records):
    said = imported(nem12(*records))[1]
    return profiles()["home"][0], said


def test_null_intervals_are_gaps():
    events = "400,1,10,A,,", "400,11,14,N,,", "400,15,48,S14,,"
    kw, _ = load_after(
        stream("E1"), day(11), day(12, quality="V"), *events, day(13, quality="N"), day(14)
    )
    np.testing.assert_equal(kw, KW + KW[:10] + [np.nan] * 4 + KW[14:] + [np.nan] * 48 + KW)


@pytest.mark.parametrize(
    "wrong", [[day(12, DAY[:20])], [day(12, DAY * 2)], [day(12), "400,1,96,A"]]
)
def test_a_record_of_the_wrong_length_is_a_gap_and_a_warning(wrong):
    kw, said = load_after(stream("E1"), day(11), *wrong, day(13))
    np.testing.assert_equal(kw, KW + [np.nan] * 48 + KW)
    assert f"Warning: home.csv, line {3 + len(wrong)}" in said


def test_a_file_with_no_sound_day_is_refused():
    assert_says(gridpact("import", nem12(stream("E1"), day(12, DAY * 2))).err, "line 3", "96", "48")
    assert "NEM13" in gridpact("import", write("old.csv", "100,NEM13,1,A,B\n250,61,11\n900")).err


def test_streams_that_begin_and_end():
    records = stream("E1"), day(11), day(12), stream("E2"), day(12), day(13), stream("B1"), day(13)
    said = imported(nem12(*records))[1]
    assert_members([(KW + [2 * kw for kw in KW] + KW, [0] * 96 + KW)])
    assert "3 of 3 days" in said and "without its stream E1 on 1 day(s) from 2025-06-13" in said


@pytest.mark.parametrize(("configuration", "middle"), [("E1", 1), ("E1E2", np.nan)])
def test_a_missing_day_is_zero_only_if_the_configuration_lacks_the_stream(configuration, middle):
    records = (
        stream("E1", 30, configuration),
        day(11),
        day(12),
        day(13),
        stream("E2"),
        day(11),
        day(13),
    )
    np.testing.assert_equal(load_after(*records)[0], np.outer([2, middle, 2], KW).ravel())


def test_a_stream_may_change_its_step_and_its_unit():
    kw, _ = load_after(stream("E1"), day(11), stream("E1", "05", unit="WH"), day(12, [100] * 288))
    np.testing.assert_allclose(kw, [*np.repeat(KW, 6), *[1.2] * 288])


def test_the_latest_update_of_a_day_counts_and_a_check_meter_does_not():
    records = stream("E1"), day(11), day(11, [9] * 48, updated="20250612000000")
    assert load_after(*records, stream("D1"), day(11), stream("F1"), day(11))[0].tolist() == KW


def test_an_export_that_is_null_every_day_has_gaps():
    days = (line for number in (11, 12) for line in (day(number, quality="V"), "400,1,12,N,,"))
    said = gridpact("import", nem12(stream("E1"), day(11), day(12), stream("B1"), *days)).out
    assert_says(said, "0 of 2 days", "stream E1 of 6100000001", "stream B1 of 6100000001")


def test_a_connection_that_only_exports_is_a_member_of_its_own():
    imported(nem12(stream("E1"), day(11), stream("B1").replace("6100000001", "VABC"), day(11)))
    assert_members([(KW, None), ([0] * 48, KW)])


def entry(kind, content, own, *related):
    links = f'<link rel="self" href="/{own}"/>'
    links += "".join(f'<link rel="related" href="/{href}"/>' for href in related)
    return f"<entry>{links}<content><e:{kind}>{content}</e:{kind}></content></entry>"


def tags(**values):
    return "".join(f"<e:{name}>{value}</e:{name}>" for name, value in values.items())


def meter(number, kw, point=1, start="2025-06-13T07:00Z", seconds=3600, **kind):
    first, own = int(pd.Timestamp(start).timestamp()), f"UsagePoint/{point}/MeterReading/{number}"
    kind = {"uom": 72, "flowDirection": 1, "powerOfTenMultiplier": -3} | kind
    readings = "".join(
        tags(
            IntervalReading=tags(
                timePeriod=tags(duration=seconds, start=first + k * seconds), value=round(1e6 * x)
            )
        )
        for k, x in enumerate(kw)
    )
    return [
        entry("IntervalBlock", readings, f"{own}/IntervalBlock/1"),
        entry("MeterReading", "", own, f"ReadingType/{number}"),
        entry("ReadingType", tags(kind=12, **kind), f"ReadingType/{number}"),
    ]


def feed(*meters, kinds=(0,), doctype=""):
    entries = [entry("LocalTimeParameters", tags(tzOffset=-28800, dstOffset=3600), "Time")]
    for point, kind in enumerate(kinds, 1):
        entries.append(
            entry("UsagePoint", tags(ServiceCategory=tags(kind=kind)), f"UsagePoint/{point}")
        )
    entries += [text for part in zip(*meters, strict=True) for text in part]
    spaces = 'xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi"'
    return write(
        "home.xml", f'<?xml version="1.0"?>{doctype}<feed {spaces}>{"".join(entries)}</feed>'
    )


def test_green_button_follows_its_links_and_leaves_out_what_is_not_the_energy():
    file = feed(
        meter(1, SOLD, flowDirection=19),
        meter(11, BOUGHT),
        meter(3, LOAD, point=2),
        meter(4, LOAD, uom=73),
        meter(5, [9, 9, 9], seconds=86_400),
        kinds=(0, 1),
    )
    scenario, _ = imported(file)
    assert_members(METERED)
    assert scenario.timeline.timezone == "America/Los_Angeles"
    assert Path("new/load.csv").read_text().splitlines()[1].startswith("2025-06-13T00:00-07:00")


def test_green_button_with_two_meters_across_a_change_of_clock():
    start = "2025-11-01T07:00Z"
    imported(feed(meter(1, LOAD, 1, start), meter(2, LOAD, 2, start), kinds=(0, 0)))
    assert_members(NO_PV * 2)


def test_green_button_counts_the_finest_readings_once():
    quarters = meter(2, np.repeat(LOAD[48:], 4) / 4, start="2025-06-15T07:00Z", seconds=900)
    register = meter(3, 900 + LOAD.cumsum(), accumulationBehaviour=1)
    said = imported(feed(meter(1, LOAD), quarters, register, meter(4, [9] * 3, seconds=86_400)))[1]
    assert "Warning" not in said
    assert_members([(np.repeat(LOAD, 4), None)])


def test_an_export_that_is_read_once_a_day_is_told():
    file = feed(meter(1, BOUGHT), meter(2, [9] * 3, seconds=86_400, flowDirection=19))
    assert "export only every 24 hours" in imported(file)[1]


def test_green_button_gives_net_energy():
    imported(feed(meter(1, BOUGHT - SOLD, flowDirection=4)))
    assert_members(METERED)


def test_green_button_serves_a_scenario():
    scenario = read(Path(feed(meter(1, LOAD))).read_text())
    np.testing.assert_allclose(*load_of(scenario).values(), LOAD[:24])


def test_xml_that_is_unsafe_damaged_or_something_else_is_refused():
    file = feed(meter(1, LOAD), doctype='<!DOCTYPE feed [<!ENTITY a "aaaa">]>')
    assert_says(gridpact("import", file).err, "home.xml", "not safe")
    write(file, Path(feed(meter(1, LOAD))).read_text()[:-200])
    assert_says(gridpact("import", file).err, "home.xml", "damaged", "line 1")
    assert "no Green Button" in gridpact("import", write(file, '<?xml version="1.0"?><a/>')).err


@pytest.mark.parametrize("zone", [None, "UTC", "Europe/Vienna"])
@pytest.mark.parametrize("long", [False, True])
def test_parquet(zone, long):
    watts = {"a": 1000 * LOAD, "b": np.full(72, 1.207, "float32")}
    table = pd.DataFrame(watts, HOURS.tz_localize(zone))
    if long:
        table = table.stack().rename("W").rename_axis(["time", "home"]).reset_index()
        table["home"] = table["home"].astype("category")
    table.to_parquet("street.parquet")
    scenario, _ = imported("street.parquet", "--unit", "W")
    assert_members([*NO_PV, ([0.001207] * 72, None)])
    assert scenario.timeline.timezone == (zone if zone != "UTC" else None)


def test_parquet_that_is_damaged_or_too_large(monkeypatch):
    pd.DataFrame({"time": HOURS, "kW": LOAD}).to_parquet("home.parquet")
    data = Path("home.parquet").read_bytes()
    assert_says(gridpact("import", write("cut.parquet", data[:-30])).err, "cut.parquet", "Parquet")
    monkeypatch.setattr(parquet, "MOST_FILE_BYTES", 100)
    assert "unpacks to more" in gridpact("import", "home.parquet").err
