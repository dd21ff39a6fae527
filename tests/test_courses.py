"""A course or a series, in each form in which people save one, is read rightly or refused.

The tables follow the layouts of published records. Their numbers are made up.
"""

from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tipcast import InputError
from tipcast.data.series import read_course, read_observations

F = [0.25, 0.5, 0.125, 0.75]
STEPS, YEARS, AGES = [0, 1, 2, 3], [1999, 2000, 2001, 2002], [12000, 11900, 11800, 11700]
MONTHS = [(1999, 11), (1999, 12), (2000, 1), (2000, 2)]
MONTHLY = [year + (month - 1) / 12 for year, month in MONTHS]
DATES = [date(2019, 12, 30), date(2019, 12, 31), date(2020, 1, 1), date(2020, 3, 2)]
DAYS, DAILY = [0, 1, 2, 63], {"time_unit": "day"}
UNIX = [19675, 19676, 19677, 19700]
OLD_TO_YOUNG = [-age for age in AGES]
NAMES = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"


def table(header, row, times=STEPS, values=F):
    rows = (row.format(t=t, f=f, i=i) for i, (t, f) in enumerate(zip(times, values, strict=True)))
    return "".join(f"{line}\n" for line in [*[header] * bool(header), *rows])


def aged(name, **keys):
    return table(f"{name},forcing", "{t},{f}", AGES), keys, OLD_TO_YOUNG


def dated(form, header="date,F", **keys):
    return table(header, f'"{{t:{form}}}",{{f}}', DATES), DAILY | keys, DAYS


PLAIN = table("time,F", "{t},{f}")
PANGAEA = (
    "/* DATA DESCRIPTION:\nCitation:\tA core (2004): time, F\nParameter(s):\tDEPTH [m]\n"
    '\tAGE [ka BP] (Age) * COMMENT: "a 3" core\nSize:\t8 data points\n*/\n'
    "Depth ice/snow [m]\tAge [ka BP]\tδ18O H2O [‰ SMOW]"
)
SCRIPPS = (
    '"Monthly values since 1958, at 19.5 N"\n"Missing values are denoted by -99.99"\n\n'
    "  Yr, Mn,  Date,  Date,  CO2,  CO2\n    ,   ,      ,      ,     ,  fit\n"
    "    ,   , Excel,      ,[ppm],[ppm]"
)
WIDE = "Model,Scenario,Region,Variable,Unit,1999,2000,2001,2002\n"
HIGH, LOW = "M1,high,World,Forcing,W/m^2,0.25,0.5,0.125,0.75\n", "M1,low,World,Forcing,1,0,0,0,0\n"
STACKED = table("time,F,scenario", "{t},0,low") + table("", "{t},{f},high")
READ = {
    "milliseconds": (table("timestamp,F", "{t}00000,{f}", [864 * d for d in UNIX]), DAILY, UNIX),
    "no last line end": (PLAIN.strip(), {}, STEPS),
    "time second": (table("forcing,time", "{f},{t}"), {}, STEPS),
    "no header": (table("", "{t} {f}"), {}, STEPS),
    "other names": (table("step;load", "{t};{f}"), {}, STEPS),
    "another name of the time": (table("F,step", "{f},{t}"), {}, STEPS),
    "two rows": ("1999 2000 2001 2002\n0.25 0.5 0.125 0.75\n", {}, YEARS),
    "an index": (table(",time,forcing", "{i},{t},{f}", YEARS), {}, YEARS),
    "R": (table('"time" "forcing"', '"{i}" {t} {f}', YEARS), {}, YEARS),
    "temperature T": (table("T,Year", "{f},{t}", YEARS), {}, YEARS),
    "decimal commas": (table("Jahr;Antrieb", "{t};{f}", YEARS).replace(".", ","), {}, YEARS),
    "newest first": (table("year,F", "{t},{f}", YEARS[::-1], F[::-1]), {}, YEARS),
    "shuffled": ("time,F\n2,0.125\n0,0.25\n3,0.75\n1,0.5\n", {}, STEPS),
    "pasted twice": (PLAIN + PLAIN, {}, STEPS),
    "a title": (table("F over time\nyear load note", "{t} {f} ok", YEARS), {}, YEARS),
    "a title of two words": (table("F time-series\nyear,load", "{t},{f}", YEARS), {}, YEARS),
    "units": (table("time,F\nyr,W/m2", "{t},{f}"), {}, STEPS),
    "a footer": (PLAIN + "\nMean,0.40625\nSource: a survey, 2020, p. 3\n", {}, STEPS),
    "a total": (PLAIN + ",1.625\n", {}, STEPS),
    "comments": (PLAIN.replace("0.5\n", "0.5 # peak\n#1.5,9\n"), {}, STEPS),
    "Markdown": (table("| time | F |\n|---|---:|", "| {t} | {f} |"), {}, STEPS),
    "words for none": (PLAIN + "4,NA\n5,***\n6,..\n7,\n8,n.d.\n9,#N/A\n", {}, STEPS),
    "a mark": (PLAIN.replace("\n2,", "\n1.5,-999\n2,"), {}, STEPS),
    "a declared mark": ("# Missing: -1\n" + PLAIN + "4,-1\n", {}, STEPS),
    "a given mark": (PLAIN + "4,0\n", {"missing": 0}, STEPS),
    "Mauna Loa": (
        table("# NOAA\nyear,month,decimal date,average,ndays", "{t:.0f},1,{t},{f},-1", MONTHLY),
        {"columns": {"F": "average"}}, MONTHLY,
    ),
    "Mauna Loa as text": (
        table("#   decimal  monthly\n#   date  average", " {t[0]}  {t[1]}  9  {f}  -9.99", MONTHS),
        {"columns": ["year", "month", "_", "F", "_"]}, MONTHLY,
    ),
    "Scripps": (
        table(SCRIPPS, "{t[0]}, {t[1]:02}, 21200, 1.5, {f}, 0.2", MONTHS)
        + "2000, 03, 21200, 1.5, -99.99, 0.2\n",
        {"columns": ["year", "month", "_", "_", "F", "_"]}, MONTHLY,
    ),
    "year and month": (table("Year Month Anomaly", "{t[0]} {t[1]} {f}", MONTHS), {}, MONTHLY),
    "mapped year and month": (
        table("Jahr;Monat;Wert", "{t[0]};{t[1]};{f}", MONTHS),
        {"columns": {"year": "Jahr", "month": "Monat"}}, MONTHLY,
    ),
    "year and day": (table("year,doy,F", "{t:%Y,%j},{f}", DATES), DAILY, DAYS),
    "named months": (
        table("year,month,F", "{t:%Y,%b},{f}", [date(*m, 1) for m in MONTHS]), {}, MONTHLY,
    ),
    "year.month": (table("time F", "{t[0]}.{t[1]:02} {f}", MONTHS), {}, MONTHLY),
    "HadCRUT5": (
        table("Time,Anomaly (deg C),Lower limit (2.5%)", "{t[0]}-{t[1]:02},{f},0", MONTHS),
        DAILY | {"columns": {"F": "Anomaly"}}, [0, 30, 61, 92],
    ),
    "HadCRUT4": (table("", "{t[0]}/{t[1]:02}   {f}", MONTHS), DAILY, [0, 30, 61, 92]),
    "NCEI": (table("Units: C\nYear,Value", "{t[0]}{t[1]:02},{f}", MONTHS), DAILY, [0, 30, 61, 92]),
    "GISTEMP": (
        f"Land-Ocean: Global Means\nYear,{NAMES},J-D\n1999{',***' * 10},.25,.5,***\n"
        f"2000,.125,.75{',***' * 11}\n", {}, MONTHLY,
    ),
    "GISTEMP by year": (
        table(f"Year,{NAMES},J-D", "{t}" + ",.1" * 12 + ",{f}", YEARS),
        {"columns": {"F": "J-D"}}, YEARS,
    ),
    "PSL": (
        f" 1999 2000\n1999{' -99.99' * 10} .25 .5\n2000 .125 .75{' -99.99' * 10}\n"
        " -99.99\n Index\n",
        {"columns": ["year", *NAMES.split(",")]}, MONTHLY,
    ),
    "RAPID": (
        table("% YY MM DD HR MOC", "{t:%Y %m %d} 12 {f}", DATES),
        DAILY | {"columns": ["year", "month", "day", "hour", "F"]}, DAYS,
    ),
    "RCMIP": (WIDE + HIGH, {}, YEARS),
    "one row of RCMIP": (WIDE + LOW + HIGH, {"where": {"scenario": "high"}}, YEARS),
    "a row by its name": (WIDE + LOW + HIGH, {"columns": {"F": "high"}}, YEARS),
    "R's years": ("name,X1999,X2000,X2001,X2002,X2003\nload,.25,.5,.125,.75,\n", {}, YEARS),
    "turned over": ("time,0,1,2,3\nG,1,1,1,1\nF,0.25,0.5,0.125,0.75\n", {}, STEPS),
    "numbered members": (table("time,1,2,3", "{t},0,{f},0"), {"columns": {"F": "2"}}, STEPS),
    "one scenario": (STACKED, {"where": {"scenario": "high"}}, STEPS),
    "long": (table("Entity,Code,Year,Load", "New Zealand,NZL,{t},{f}", YEARS), {}, YEARS),
    **{
        name: aged(name)
        for name in (
            "Age (yr BP)", "time [years B.P.]", "Time (ka)", "age", "age_calBP", "gas_ageBP",
            "yr b2k", "Years ago", "cal yr BP", "Year BP", "kyrBP", "Age [Ma]", "time_BP",
            "t (years before 1950)", "Year BC", "EDC3 age",
        )
    },
    "a mapped age": aged("Alter (BP)", columns={"time": "Alter"}),
    "a mapped bare age": aged("age", columns={"time": "age"}),
    "a listed age": aged("Age (yr BP)", columns=["time", "F"]),
    "an age by its key": aged("time", backwards=True),
    "an age by its units": (table("time,F\nyr BP,permil", "{t},{f}", AGES), {}, OLD_TO_YOUNG),
    "an age with spaces": (table("age yr BP   d18O", "{t} {f}", AGES), {}, OLD_TO_YOUNG),
    "young first": (table("# Age (b2k) F", "{t} {f}", AGES[::-1], F[::-1]), {}, OLD_TO_YOUNG),
    "an age that grows": (table("age,F", "{t},{f}"), {"backwards": False}, STEPS),
    "an age in the common era": (table("Age (yr A.D.),F", "{t},{f}", YEARS), {}, YEARS),
    "negative ka": (table("Time (ka),F", "{t},{f}", OLD_TO_YOUNG), {}, OLD_TO_YOUNG),
    "EPICA": (
        table("Bag    Age    D       F\n1      -50\n2      -43    -390", "", [], [])
        + table("", "{i}    {t}    -400    {f}", AGES[:3], F[:3]) + "7    11700            0.75\n"
        + "9    12100    -440    -999\n", {}, OLD_TO_YOUNG,
    ),
    "PANGAEA": (
        table(PANGAEA, "{i}.5\t{t}\t{f}", [12, 11.9, 11.8, 11.7]),
        {"columns": {"F": "δ18O H2O"}, "time_unit": "year"}, OLD_TO_YOUNG,
    ),
    **{
        form: dated(form)
        for form in (
            "%Y-%m-%d", "%Y%m%d", "%Y%m%d12", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y",
            "%d-%b-%Y", "%B %d, %Y", "%Y-%m-%dT06:00:00+01:00", "%m/%d/%Y 1:30 PM", "%Y%m%dT0600",
        )
    },
    "a date format": dated("%y%m%d", date_format="%y%m%d"),
    "days of Excel": (table("date,F", "{t},{f}", [43829, 43830, 43831, 43892]),
                      {"time_unit": "day since 2019-12-30"}, DAYS),
    "seconds of Unix": (table("timestamp,F", "{t},{f}", [1577664000 + 86400 * d for d in DAYS]),
                        {"time_unit": "day since 2019-12-30"}, DAYS),
    "a space in the date": (table("time F", "{t} 06:00:00 {f}", DATES), DAILY, DAYS),
    "date and time": (table("date time F", "{t} 06:00 {f}", DATES), DAILY, DAYS),
    "year, month and day": (table("year,month,day,F", "{t:%Y,%m,%d},{f}", DATES), DAILY, DAYS),
    "360 days": (
        table("date,F", "2000-{t},{f}", ["01-30", "02-01", "02-30", "03-01"]),
        DAILY, [0, 1, 30, 31],
    ),
    "hours": (table("time,F", "{t}:00:00,{f}", [0, 12, 24, 72]), DAILY, [0, 0.5, 1, 3]),
    "a unit in the name": (table("time_days,F", "{t},{f}"), {"time_unit": "h"}, [0, 24, 48, 72]),
    "a chosen origin": (
        table("date,F", "{t},{f}", DATES), {"time_unit": "day since 2020-01-01"}, [-2, -1, 0, 61],
    ),
}  # fmt: skip
NOTHING_TO_SAY = (
    "no last line end", "comments", "Markdown", "one scenario", "numbered members",
    "an age that grows",
)  # fmt: skip
REFUSED = {
    "winters": ("year,F\n2001/02,0\n2002/03,1\n2003/04,2\n", "span two years"),
    "a year only in January": ("year,month,F\n2000,1,0\n,2,1\n,3,2\n", "no complete time"),
    "two scenarios": (STACKED, r"repeated .*: 0, 1, 2, …\. .*where: \{scenario: low\}"),
    "alternating": ("time,F\n0,0\n0,1\n1,2\n1,4\n2,3\n2,6\n3,1\n", "repeated"),
    "stacked at other times": (PLAIN + table("", "{t}.5,{f}"), "starts anew after 3"),
    "sorted scenarios": ("t,F,scenario\n0,0,a\n1,5,b\n2,0,a\n3,5,b\n", "for each 'scenario'"),
    "months without a name": (table("year,m,F", "{t[0]},{t[1]},{f}", MONTHS), "repeated"),
    "two rows": (WIDE + LOW + HIGH, r"2 rows.*where: \{Scenario: low"),
    "two columns": (table("year,mean,unc", "{t},{f},0.1", YEARS), r"year, mean, unc.*\{F: "),
    "two ages": (table("ice age,gas age,F", "{t},{t},{f}", AGES), "could both be the time"),
    "side by side": (table("year,G,year,F", "{t},0,{i},{f}", YEARS), "could both be the time"),
    "years that are ages": (table("# Year is in yr BP\nYear,F", "{t},{f}", AGES), "`backwards"),
    "a comment of three words": (table("# F vs time", "{t} {f} {i}"), "have no names"),
    "depth": (table("Depth (m),d18O", "{t},{f}"), "no column `time`"),
    "value first": (table("", "{f},{t}"), "goes up and down"),
    "day or month": (table("date,F", "0{i}/01/2020,{f}").replace("00/", "04/"), "date_format"),
    "short years": (table("date,F", "{t:%d/%m/%y},{f}", DATES), "date_format"),
    "packed short years": (table("date,F", "{t:%y%m%d},{f}", DATES), "date_format"),
    "packed day first": (table("date,F", "{t:%d%m%Y},{f}", DATES), "date_format"),
    "no such day": ("date,F\n2019-02-28,0\n2019-02-29,1\n", "2019-02-29 is no date"),
    "dates without a unit": (table("date,F", "{t},{f}", DATES), "`time_unit`"),
    "ages in a comment": (
        table("# The first column has years before present", "{t} {f}", AGES),
        "`backwards",
    ),
    "negative ages": (table("time (ka BP),F", "{t},{f}", OLD_TO_YOUNG), "`backwards"),
    "falling without a name": (table("", "{t} {f}", AGES), "`backwards"),
    "falling kyr": (table("time (kyr),F", "{t},{f}", AGES), "`backwards"),
    "thousands": ("year;F\n900;1\n1.000;2\n1.100;3\n", "decimals or thousands"),
    "commas for both": (PLAIN.replace(".", ","), "decimal commas"),
    "text within": (PLAIN.replace("2,0.125", "two,0.125"), "line 4, column time"),
    "a cut number": (table("t,F", "{t},31{t}.25", range(9), range(9))[:-5], "cut inside"),
}


def course(tmp_path, text, **keys):
    (tmp_path / "c.txt").write_text(text, "utf-8")
    return read_course({"file": tmp_path / "c.txt"} | keys, "F")


@pytest.mark.parametrize("name", READ)
def test_each_form_gives_the_same_course(tmp_path, name):
    text, keys, time = READ[name]
    for saved in (text, "\ufeff" + text.replace("\n", "\r\n"), text.rstrip("\n")):
        found = course(tmp_path, saved, **keys)
        assert found.time == pytest.approx(time, abs=1e-6) and found.values.tolist() == F
    assert found.notes or name in NOTHING_TO_SAY


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_ambiguous_is_refused_with_the_fix(tmp_path, name):
    text, message = REFUSED[name]
    with pytest.raises(InputError, match=f"c.txt: .*{message}"):
        course(tmp_path, text)


@pytest.mark.parametrize(
    "name",
    ["RCMIP", "one row of RCMIP", "one scenario", "GISTEMP by year", "year and month", "long",
     "time second", "an index", "Age (yr BP)", "a listed age", "%Y%m%d", "%d.%m.%Y"],
)  # fmt: skip
def test_a_table_in_memory_is_read_as_its_file_is(tmp_path, name):
    text, keys, time = READ[name]
    (tmp_path / "c.csv").write_text(text.replace(" ", ",") if name == "year and month" else text)
    frame = pd.read_csv(tmp_path / "c.csv", index_col=0 if name == "an index" else None)
    found = read_course({"file": frame} | keys, "F")
    assert found.time == pytest.approx(time) and found.values.tolist() == F


def test_a_row_of_a_long_table_is_not_taken_for_years_across(tmp_path):
    rows = table("", "Mauna Loa,CH4,{t},{f}", YEARS, [1785, 1784, 1787, 1786])
    assert course(tmp_path, f"site,gas,year,F\n{rows}").time.tolist() == YEARS
    with pytest.raises(InputError, match="4 columns have no names"):
        course(tmp_path, rows)


def test_arrays_in_memory():
    ages = ("age", AGES, {"units": "years before 1950"})
    members = xr.Dataset({"load": (("member", "time"), [STEPS, F])}, {"time": YEARS})
    for source, time in (
        (np.c_[YEARS, F], YEARS),
        (pd.Series(F, YEARS), YEARS),
        ({"forcing": F, "time": YEARS}, YEARS),
        (xr.DataArray(F, {"step": YEARS}, name="load"), YEARS),
        (xr.Dataset({"d18O": ("age", F)}, {"age": ages}), OLD_TO_YOUNG),
        ({"file": members, "where": {"member": 1}}, YEARS),
        ({"file": pd.Series(F, pd.to_datetime(DATES))} | DAILY, DAYS),
    ):
        found = read_course(source, "F")
        assert found.time == pytest.approx(time) and found.values.tolist() == F
    with pytest.raises(InputError, match=r"several|repeated.*where: \{member: 0\}"):
        read_course(members, "F")


@pytest.mark.parametrize(
    "rows", ["0,0 50,0 50,1 100,1", "0,0 1,0 1,2 2,2 2,1 3,1 3,5 4,5", "0,0 5,1 5,2 9,3 9,0 20,0"]
)
def test_a_time_that_stands_twice_is_a_jump(tmp_path, rows):
    found = course(tmp_path, "\n".join(["t,F", *rows.split()]))
    assert [f"{t:g},{f:g}" for t, f in zip(found.time, found.values, strict=True)] == rows.split()
    assert "jump" in found.notes[0]


@pytest.mark.parametrize(
    ("low", "high", "mark"),
    [(313, 430, -99.99), (180, 1100, -99.99), (-130, 5, -99.99), (-2, 2, 99.99), (0.1, 9, -9.99),
     (313, 430, 999.9), (-2e3, 2e3, -999), (1e12, 2e12, 1e20), (-1, 1, -9e33)],
)  # fmt: skip
def test_a_mark_is_missing_wherever_the_values_lie(low, high, mark):
    time, values = np.arange(300.0), np.linspace(low, high, 300)
    lost = np.isin(time, [0, 200, 201, 299])
    found = read_course({"t": time, "F": np.where(lost, mark, values)}, "F")
    assert np.array_equal(found.values, values[~lost])
    assert f"mark {mark:.7g}, left out: 4" in found.notes[0]


def test_values_that_only_look_like_marks_are_kept():
    for values in (np.arange(-120.0, 20), np.linspace(990, 1010, 21), [0, -33, -66, -99]):
        found = read_course({"t": np.arange(len(values)), "F": values}, "F")
        assert np.array_equal(found.values, values) and not found.notes
    for values in ([0, 999, 0], [*range(300, 320), 0], [*range(20), -1]):
        found = read_course({"t": np.arange(len(values)), "F": values}, "F")
        assert np.array_equal(found.values, values) and "`missing`" in found.notes[0]
    pulse = {"t": STEPS, "F": [0, -999, -999, 0]}
    assert read_course({"file": pulse, "missing": []}, "F").values.tolist() == pulse["F"]


def _cf(units, values, name, calendar="standard"):
    time = ("time", values, {"units": units, "calendar": calendar})
    return xr.Dataset({name: ("time", [0.0, 1.0])}, {"time": time})


YEARLY = {"time_unit": "year"}
COURSES = {
    "dates": ({"file": {"date": ["2000-01-01", "2100-01-01"], "F": [0, 1]}} | YEARLY, 40, 1),
    "years": ({"year": [2000, 2100], "F": [0, 1]}, 2040, 1),
    "plain": ({"file": {"time": [2000, 2100], "F": [0, 1]}} | YEARLY, 2040, 1),
    "CF": (_cf("days since 1990-01-01", [3600, 39600], "F", "360_day"), 18000, 360),
}
SERIES = {
    "dates": {"date": ["2040-01-01", "2060-01-01"], "x": [0, 1]},
    "years": {"year": [2040, 2060], "x": [0, 1]},
    "CF": _cf("days since 2030-01-01", [3650, 10950], "x", "noleap"),
    "ages": {"file": {"age (yr BP)": [-90, -110], "x": [0, 1]}, "backwards": True},
}


@pytest.mark.parametrize("own", SERIES)
@pytest.mark.parametrize("name", COURSES)
def test_a_series_of_2040_to_2060_lands_there_on_the_course(name, own):
    source, start, year = COURSES[name]
    found = read_course(source, "F")
    (x,) = read_observations(SERIES[own], ["x"], "F", found.clock, found.time).values()
    assert (x.time - start) / year == pytest.approx([0, 20], abs=0.01)


def test_a_series_that_cannot_be_placed_says_so():
    def notes(source, span):
        return " ".join(read_observations(source, ["x"], "F", None, span)["x"].notes)

    assert "the drift has no dates" in notes({"file": SERIES["dates"]} | YEARLY, (0, 100))
    assert "outside the drift's 0 to 100" in notes(SERIES["years"], (0, 100))
    in_days = read_course(COURSES["CF"][0], "F").clock
    with pytest.raises(InputError, match="it is year, but the course is read in days since 1990"):
        read_observations({"file": SERIES["dates"]} | YEARLY, ["x"], "F", in_days)
