"""Downloads that are laid out as those of real portals and data sets, with invented readings.

All describe the same home over three days, so that each has the same right answer.
"""

from typing import NamedTuple

import numpy as np

from support.meters import write
from support.sample_home import (
    BOUGHT,
    GROSS,
    HOURS,
    LOAD,
    METERED,
    NO_PV,
    ON,
    PV,
    SOLD,
    days,
    lines,
)


class Case(NamedTuple):
    """`members` has each one's load and PV. `answer` counts the printed command that is right."""

    content: str
    members: list
    answer: int | None = None


def saved(name):
    return write("home.csv", CASES[name].content)


def _by_day(titled_forms):
    """A block with its own header for each day and form."""
    blocks = [(title, lines(form).splitlines(True)) for title, form in titled_forms]
    return "".join(
        f"{title} for the day from 2025-06-{13 + day} 00:00\nPeriod,Usage (kWh),Quality\n"
        + "".join(rows[24 * day : 24 * day + 24])
        + "\n"
        for day in range(3)
        for title, rows in blocks
    )


_SPAN = "{t:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M},"
_APPLIANCES = ",".join(f"Appliance{k}" for k in range(1, 10))
CASES = {
    "joined words": Case(
        "cups;fecha;hora;consumo_kWh;metodoObtencion;energiaVertida_kWh;energiaGenerada_kWh\n"
        + lines("ES01;{t:%Y/%m/%d};{hour:02}:00;{buy};Real;{sell};").replace(".", ","),
        METERED,
    ),
    "joined units": Case(
        "date,time,consumptionKWh,obtainMethod,surplusEnergyKWh,generationEnergyKWh,"
        "selfConsumptionEnergyKWh\n"
        + lines("{t:%Y/%m/%d},{hour:02}:00,{buy},Real,{sell},{pv},{own}"),
        GROSS,
    ),
    "a summer flag": Case(
        "CUPS;FECHA-HORA;INV / VER;CONSUMO Wh;GENERACION Wh;\n"
        + lines("ES01;{end:%Y/%m/%d %H:%M};1;{buy_w};{sell_w};"),
        METERED,
    ),
    "initials": Case(
        "CUPS;Fecha;Hora;AE_kWh;AS_KWh;AE_AUTOCONS_kWh;REAL/ESTIMADO\n"
        + lines("ES01;{t:%d/%m/%Y};{hour};{buy};{sell};0;R").replace(".", ","),
        METERED,
        0,
    ),
    "an unknown word for export": Case(
        "time,Consumption (kWh),Oddanie (kWh)\n" + lines("{t},{buy},{sell}"), METERED, 0
    ),
    "appliances and a time stamp": Case(
        f"Time,Unix,Aggregate,{_APPLIANCES},Issues\n"
        + lines("{t},{unix},{load_w}" + ",{on}" * 9 + ",0"),
        NO_PV,
        0,
    ),
    "sub-meters and voltage": Case(
        "Date;Time;Global_active_power;Global_reactive_power;Voltage;Global_intensity;"
        "Sub_metering_1;Sub_metering_2;Sub_metering_3\n"
        + lines("{t:%d/%m/%Y;%H:%M:%S};{load};0.1;{volt};{twice};{on};0;17"),
        NO_PV,
        0,
    ),
    "circuits of several homes": Case(
        "dataid,local_15min,air1,car1,drye1,grid,solar,solar2,leg1v\n"
        + lines("661,{t}-05,{on},,{on},{net},{sun},,{volt}")
        + lines("1642,{t}-05,{on},{on},,{load},,,{volt}"),
        GROSS + NO_PV,
        0,
    ),
    "one home's running totals": Case(
        "time,r9_dishwasher (kWh),r9_grid_export (kWh),r9_grid_import (kWh),r9_pv (kWh)\n"
        + lines("{t},{load_total},{sell_total},{buy_total},{pv_total}"),
        [(LOAD[:-1], PV[:-1])],
    ),
    "five rows of headings": Case(
        "household,res1,res1,res1,res2,res2\ntype,urban,urban,urban,urban,urban\n"
        "unit,kWh,kWh,kWh,kWh,kWh\nfeed,grid_import,grid_export,pv,grid_import,freezer\n"
        "utc_timestamp,,,,,\n" + lines("{t},{buy},{sell},{pv},{load},{on}"),
        GROSS + NO_PV,
        0,
    ),
    "flows above meters": Case(
        ",Import,Export\ntime,M1 (kWh),M1 (kWh)\n" + lines("{t},{buy},{sell}"), METERED
    ),
    "reactive power": Case(
        "time;H0_pload (kW);H0_qload (kW)\n" + lines("{t};{load};{twice}"), NO_PV
    ),
    "reactive power by its unit": Case("Zeit;P;Q\n;kW;kvar\n" + lines("{t};{load};{twice}"), NO_PV),
    "reactive rows": Case(
        "time,register,value,unit\n" + lines("{t},A,{load},kWh\n{t},R,{twice},kVArh"), NO_PV
    ),
    "reactive codes": Case(
        "Zeit;1-1:1.29.0 kWh;1-1:5.29.0 kWh\n" + lines("{t};{load};{twice}"), NO_PV
    ),
    "a solar home's import": Case(
        "Beginn;Ende;Messwert in kWh\n" + lines("{t};{end};{buy}"), [(BOUGHT, None)]
    ),
    "a unit in a constant column": Case(
        "MPRN,Serial,Read Value,Read Type,Read Date and End Time\n"
        + lines("10000000001,3001,{load_w},Active Import Interval (W),{end}"),
        NO_PV,
    ),
    "export in a constant column": Case(
        "Time,Direction,Usage (kWh)\n" + lines("{t},Export,{sell}"), [(0 * SOLD, SOLD)]
    ),
    "an empty column for no PV": Case(
        "Name,A N\nTotal Usage,81.5\nUOM,kWh\nMeter Number,Date,Start Time,Duration,Consumption,"
        "Generation,Net\n"
        + lines('"0555","{t:%m/%d/%Y}","{t:%I:%M %p}","60","{load}","","{load}"'),
        NO_PV,
    ),
    "a home with no PV": Case(
        "time,home,load_kw,pv_kw\n" + lines("{t},a,{load},{pv}\n{t},b,{load},"), GROSS + NO_PV
    ),
    "PV that is empty at night": Case(
        "time,Load (kW),PV (kW)\n" + lines("{t},{load},{sun}"), GROSS
    ),
    "a net reading": Case("time,USAGE (kWh),COST\n" + lines("{t},{net},$0.1"), METERED, 0),
    "a net reading the other way round": Case(
        "time,Grid (kW),Solar (kW)\n" + lines("{t},-{net},{pv}").replace("--", ""), GROSS, 0
    ),
    "a block for each day": Case(_by_day([("Data", _SPAN + "{load},")]), NO_PV),
    "two titled blocks for each day": Case(
        _by_day([("Delivered", _SPAN + "{buy},"), ("Received", _SPAN + "{sell},")]), METERED, 0
    ),
    "stacked tables headed alike": Case(
        "\n".join("Period,Usage (kWh)\n" + lines(_SPAN + f) for f in ("{sell}", "{buy}", "{net}")),
        METERED,
        0,
    ),
    "stacked tables with their own headings": Case(
        "time,Import (kWh)\n" + lines("{t},{buy}") + "\ntime,Export (Wh)\n" + lines("{t},{sell_w}"),
        METERED,
    ),
    "days beside hours": Case(
        "FROM;TO;kWh;FROM;TO;kWh\n"
        + "".join(
            (
                f"2025-06-{13 + k};2025-06-{14 + k};{LOAD[24 * k :][:24].sum():.3f};"
                if k < 3
                else ";;;"
            )
            + line
            for k, line in enumerate(lines("{t};{end};{load}").splitlines(True))
        ),
        NO_PV,
        0,
    ),
    "a repeated heading": Case(
        "time,Usage (kWh),Usage (kWh)\n" + lines("{t},{load},{twice}"),
        [(LOAD, None), (2 * LOAD, None)],
        3,
    ),
    "dates in the titles": Case(
        "CPE,PT01\nData de Início,2025-06-13\nData de Fim,2025-06-15\nIntervalo,60 min\n\n"
        "Contador,Data,Hora,Consumo (kW),Estado\n" + lines("0001,{t:%Y/%m/%d,%H:%M},{load},Real"),
        NO_PV,
    ),
    "no header": Case(lines("{t},{load}"), NO_PV, 0),
    "Unix time and no header": Case(lines("{unix},{load_w}"), NO_PV, 0),
    "no heading over the times": Case(
        "a (kW),b (kW)\n" + lines("{t},{load},{twice}"), [(LOAD, None), (2 * LOAD, None)]
    ),
    "no heading over row numbers": Case("time,a (kW)\n" + lines("{k},{t},{load}"), NO_PV),
    "no heading over a flag": Case("time,Usage (kWh)\n" + lines("{t},{load},A"), NO_PV),
    "one heading over date and time": Case(
        "Timestamp,Usage (kWh)\n" + lines("{t:%Y-%m-%d,%H:%M},{load}"), NO_PV
    ),
    "two headings over date and time": Case(
        "Date,Time,Import (kWh),Export (kWh)\n" + lines("{t},{buy},{sell}"), METERED
    ),
    "decimal commas between commas": Case(
        "time,Usage (kWh)\n" + lines("{t},{load:.3f}").replace(".", ","), NO_PV, 0
    ),
    "an inverter's many columns": Case(
        "Time,PV power (W),Load power (W),Grid power (W),Battery (W),SOC (%),MPPT1 (W)\n"
        + lines("{t},{pv_w},{load_w},{net_w},0,55,{pv_w}"),
        GROSS,
    ),
    "numbered registers": Case(
        "time,delivered_1 (kWh),delivered_2 (kWh)\n"
        + "".join(
            f"{t},{kw * (t.hour < 7)},{kw * (t.hour > 6)}\n"
            for t, kw in zip(HOURS, LOAD, strict=True)
        ),
        NO_PV,
        0,
    ),
    "sensors in rows": Case(
        "entity_id,state (kWh),time\n"
        + lines("sensor.house_consumption,{load},{t}\nsensor.fridge_energy,{on},{t}"),
        NO_PV,
        0,
    ),
    "registers under codes": Case(
        "NMI,RegisterCode,RateType,StartDate,Value (kWh),RegisterRead (kWh)\n"
        + lines("6102,44#E1,Generalusage,{t},{buy},0\n6102,44#B1,Solar,{t},{sell},0"),
        METERED,
    ),
    "symbols for in and out": Case(
        "meter,what,time,kWh\n" + lines("m1,A+,{t},{buy}\nm1,A-,{t},{sell}\nm2,A+,{t},{load}"),
        METERED + NO_PV,
    ),
    "unknown registers of many meters": Case(
        "meter,what,time,kWh\n"
        + "".join(
            lines(f"AT0012{k},Z1,{{t}},{{buy}}\nAT0012{k},Z2,{{t}},{{sell}}") for k in range(5)
        ),
        METERED * 5,
        0,
    ),
    "symbols of active and reactive power": Case(
        "time,P (kW),Q (kW)\n" + lines("{t},{load},{twice}"), NO_PV, 0
    ),
    "a flag for having PV": Case(
        "EAN_ID,Start,Afname_KWh,Injectie_KWh,PV-Installatie_Indicator\n"
        + lines("1,{t},{buy},{sell},1\n2,{t},{buy},{sell},1"),
        METERED * 2,
    ),
    "an appliance's consumption beside PV": Case(
        "time,Pool consumption (kW),PV (kW),Haus (kW)\n" + lines("{t},{on},{pv},{load}"),
        [(LOAD + ON, PV)],
        1,
    ),
    "an inverter under its own name": Case(
        "time,Consumption (Wh),Inv1 Eac (Wh),Export (Wh),Import (Wh)\n"
        + lines("{t},{load_w},{pv_w},{sell_w},{buy_w}"),
        GROSS,
        0,
    ),
    "spaces between the cells": Case(lines("{unix} {load_w}"), NO_PV, 0),
    "no times": Case("Load (kW)\n" + lines("{load}"), NO_PV, 0),
    "units in the cells": Case("time,Usage\n" + lines("{t},{load_w} Wh"), NO_PV),
    "two flows across": Case(
        "date,"
        + ",".join(f"{flow} {h}:00 kWh" for h in range(24) for flow in ("Import", "Export"))
        + "".join(
            f"\n2025-06-{13 + day}," + ",".join(map(str, row))
            for day, row in enumerate(np.column_stack([BOUGHT, SOLD]).reshape(3, -1))
        ),
        METERED,
    ),
    "homes with their fuels and tariffs": Case(
        "time,home,heating,plan,Consumption,unit\n"
        + lines("{t},a,Gas,Solar,{load},kWh\n{t},Solar House,Oil,Flat,{load},kWh"),
        NO_PV * 2,
    ),
    "export that is headed consumption": Case(
        "time,Consumption (kWh)\n" + lines("{t},{pv}"), [(0 * PV, PV)], 0
    ),
    "a meter's short number": Case(
        "Aika,Tunnus,Arvo,Yksikkö\n" + lines("{t},51200,{load},kWh"), NO_PV, 0
    ),
    "a temperature in an unknown word": Case(
        "Czas,Pobór,Dwór,Jednostka\n" + lines("{t},{load},{air},kWh"), NO_PV, 0
    ),
    "two flows and a temperature in unknown words": Case(
        "Czas,Pobór (kWh),Oddanie (kWh),Dwór\n" + lines("{t},{buy},{sell},{air}"), METERED, 0
    ),
    "electricity beside heat": Case(
        "Temps,Électricité (kWh),Chaleur (kWh)\n" + lines("{t},{load},{twice}"), NO_PV, 0
    ),
    "two kinds of energy": Case(
        "Data,Energia termica (kWh),Energia elettrica (kWh)\n" + lines("{t},{twice},{load}"),
        NO_PV,
        0,
    ),
    "lettered phases": Case(
        "time,Phase A (kW),Phase B (kW)\n" + lines("{t},{load},{twice}"), [(3 * LOAD, None)]
    ),
    "a total register beside its tariffs": Case(
        "time,1.8.0 (kWh),1.8.1 (kWh),1.8.2 (kWh)\n" + lines("{t},{load_total},{load_total},0"),
        [(LOAD[:-1], None)],
    ),
    "money under the name of a flow": Case(
        "time,Import (kWh),Export (kWh),Total export credit\n" + lines("{t},{buy},{sell},${pv}"),
        METERED,
    ),
    "three bands under codes": Case(
        "time,Z1 (kWh),Z2 (kWh),Z3 (kWh)\n"
        + "".join(
            f"{t}," + ",".join(str(kw * (t.hour // 8 == band)) for band in range(3)) + "\n"
            for t, kw in zip(HOURS, LOAD, strict=True)
        ),
        NO_PV,
        0,
    ),
    "a simulated building's end uses": Case(
        "time,b.electricity.fans.consumption,b.electricity.pv.consumption,"
        "b.electricity.total.consumption,b.all_fuels.total.consumption,unit\n"
        + lines("{t},{on},-{pv},{load},{twice},kWh"),
        GROSS,
        0,
    ),
    "a controlled load under its code": Case(
        "NMI,RegisterCode,StartDate,Value (kWh)\n"
        + lines("6102,44#E1,{t},{load}\n6102,44#E2,{t},{on}"),
        [(LOAD + ON, None)],
    ),
    "periods numbered after a unit": Case(
        "site,date,"
        + ",".join(f"{unit}_{k + 1}" for unit in ("kWh", "kVArh") for k in range(24))
        + "\n"
        + days("School,{day},{load},{load}"),
        NO_PV,
    ),
    "periods numbered after a word": Case(
        "date,"
        + ",".join(f"Period {k + 1} (kWh)" for k in range(24))
        + "\n"
        + days("{day},{load}"),
        NO_PV,
    ),
    "hours numbered after the date's parts": Case(
        "year,month,day,unit,"
        + ",".join(f"h{k + 1}" for k in range(24))
        + "\n"
        + days("2025,6,{day.day},kWh,{load}"),
        NO_PV,
    ),
    "short codes on the rows": Case(
        "time,OBIS,kWh\n" + lines("{t},1.8.0,{buy}\n{t},2.8.0,{sell}"), METERED
    ),
    "a register beside its rises": Case(
        "time,Stand (kWh) - Verbrauch,Vorschub (kWh) - Verbrauch\n"
        + lines("{t},{load_total},{load}"),
        NO_PV,
    ),
    "a weekday after the time": Case("Zeit,kW\n" + lines("{t:%d.%m.%Y %H:%M} Fr,{load}"), NO_PV),
    "a ratio beside energy": Case(
        "time,KWH(ch: 1),PF(ch: 3)\n" + lines("{t},{load},0.9{hour}"), NO_PV, 0
    ),
    "an id for each row": Case(
        "ID,Date,Location,Units,"
        + ",".join(f"[{k + 1:02}:00]" for k in range(24))
        + "\n"
        + days("a{k}f,{day},School,kWh,{load}\nb{k}f,{day},Hall,kWh,{load}"),
        NO_PV * 2,
    ),
    "a date in the title of each day": Case(
        "Exported: 2025-07-01\n"
        + "".join(
            f"Date: {HOURS[start]:%Y-%m-%d}\nTime,Load (kWh)\n"
            + "".join(f"{hour:02}:00,{LOAD[start + hour]}\n" for hour in range(24))
            for start in (0, 24, 48)
        ),
        NO_PV,
    ),
    "a simulation's joules": Case(
        "Date/Time,Electricity:Facility [MJ](Hourly)\n"
        + "".join(
            f" {t:%m/%d}  {t.hour + 1:02}:00:00,{3.6 * kwh}\n"
            for t, kwh in zip(HOURS, LOAD, strict=True)
        ),
        NO_PV,
    ),
    "names above loads in two units": Case(
        ",Ann,Bob\nTime,Load (kW),Load (W)\n" + lines("{t},{twice},{load_w}"),
        [(2 * LOAD, None), (LOAD, None)],
    ),
    "names above flows in several units": Case(
        ",Ann,,Bob,\n,Load,PV,Load,PV\nTime,kW,W,kWh,Wh\n"
        + lines("{t},{load},{pv_w},{twice},{pv_w}"),
        [(LOAD, PV), (2 * LOAD, PV)],
        0,
    ),
    "names of one letter": Case(
        "time,a load (kW),a pv (kW),b load (kW)\n" + lines("{t},{load},{pv},{twice}"),
        [(LOAD, PV), (2 * LOAD, None)],
    ),
    "the mains' legs beside an appliance": Case(
        "time,Barn-Mains_A (kWhs),Barn-Mains_B (kWhs),Barn-Dryer (kWhs)\n"
        + lines("{t},{load},{twice},{on}"),
        [(3 * LOAD, None)],
        0,
    ),
    "a symbol beside numbered homes": Case(
        "time,house_1,house_2,house_3,T_out,unit\n" + lines("{t},{load},{load},{load},{twice},kW"),
        NO_PV * 3,
        0,
    ),
    "typed records with no header": Case(
        "HDR,ICPCONS,1.1,AB,AB,CUST,09/09/2025,,72,13/06/2025,15/06/2025,,\n"
        + lines("DET,,01T,000,,2091,X,UN,24,{t:%d/%m/%Y %H:%M},{end:%d/%m/%Y %H:%M},RD,{load}"),
        NO_PV,
        0,
    ),
    "export with both signs": Case(
        "time,Feed-in (kW),PV (kW)\n" + lines("{t},-{net},{pv}").replace("--", ""), GROSS, 0
    ),
    "a total beside PV and export": Case(
        "time,Total (kW),PV (kW),Export (kW)\n" + lines("{t},{load},{pv},{sell}"), GROSS, 0
    ),
}
