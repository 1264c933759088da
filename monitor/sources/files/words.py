"""The words, in several languages, by which a heading tells what its column holds."""

import re


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


ZONE = _words("tz zone timezone offset zeitzone")
UTC = _words("utc gmt")
DATE = _words("date datum fecha data day tag jour datetime 日期 日付 日時 дата")
TIME = _words(
    "time timestamp timestring datetime date ts t epoch unix unixtime utc clock stamp zeit zeitstempel uhrzeit datum "
    "tijd tid czas temps heure horodatage tempo tiempo hora ora orario fecha elapsed "
    "时间 時間 時刻 日期 日付 日時 время дата"
)
TIMES = TIME | _words("times timestamps timezone zeiten")
PERIOD = _words("period interval when day zeitraum")
# Words that may stand beside a time word in the heading of a column of numbers that tell the time.
TIME_COMPANIONS = _words(
    "s sec secs second seconds ms msec millis milliseconds us ns min mins minutes h hr hours d day days in since start "
    "local lst gmt sample log record event rel relative abs absolute test excel serial posix of and at"
)
ELAPSED_UNITS = {
    word: unit
    for unit, words in {
        "ms": "ms msec millis milliseconds",
        "s": "s sec secs second seconds",
        "min": "min mins minutes",
        "h": "h hr hrs hours",
        "d": "d days",
    }.items()
    for word in words.split()
}
CALENDAR_PARTS = (
    _words("year yr yyyy yy jahr année año"),
    _words("month mm mo mon monat mois mes"),
    _words("day dy dd tag jour día"),
    _words("hour hr hh stunde heure hora he ending"),
    _words("minute min mm mn mi minuto"),
    _words("second sec ss sekunde seconde segundo"),
)
PACKED_CLOCK = _words("hhmm hhmmss hourmin hrmn hrmin lst")
DAY_OF_YEAR = _words("doy jday julian yday day of year")
INTERVAL = _words("interval period intervall")
SAMPLING, RATE = _words("sample sampling scan log logging"), _words("rate frequency freq")
START = _words("start started begin beginn startzeit trigger t")
RECORDING = _words("recorded recording measured measurement acquired acquisition test log on at of")
# A date beside one of these is not that of the data.
OTHER_DATES = _words(
    "export exported printed generated report saved downloaded calibrated calibration firmware version copyright"
)
MILLISECONDS = _words("ms msec millis millisecond milliseconds millitm")
ROW_NUMBER = _words(
    "index idx row rows record rec recno rn no nr num number n id line scan sample samples seq sequence entry unnamed "
    "sweep lfd zeile"
)
CHANNEL = _words(
    "channel tag tagname sensor entity variable varname var signal metric parameter point name field measurement "
    "series item key topic kanal messstelle quantity measure datapoint"
)
DEVICE = _words(
    "device asset machine equipment station stations site location plant host node inverter turbine meter logger "
    "source id serial gerät anlage maschine dispositivo appareil equipo"
)
VALUE = _words("value values val varvalue state reading result wert messwert valeur valor valore waarde 值 値 значение")
UNIT = _words("unit units uom einheit unité unidad unità engunits eu 单位 単位")
QUALITY = _words("quality qual validity valid qualität qualité calidad qualità qc statuscode dataintegrity")
# These head a quality column only if its cells are quality marks.
STATUS = _words("status flag flags q good")
COMMENT = _words("comment comments note notes remark remarks description annotation kommentar bemerkung message")
SUMMARY_ROW = re.compile(
    r"\W*((grand |sub)?totals?|totale|sum|summe|gesamt|average|avg|mean|mittelwert|min(imum)?|max(imum)?|count|"
    r"median|std|stdev)\b",
    re.IGNORECASE,
)

_ABOUT_TIME = TIME | TIME_COMPANIONS
_WORD = re.compile(r"[^\W\d_]+")
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_RUN_TOGETHER = re.compile(rf"\b({'|'.join(sorted(CHANNEL | DEVICE))})(id|name|no|nr)\b")


def words_of(heading: str) -> list[str]:
    return _WORD.findall(_RUN_TOGETHER.sub(r"\1 \2", _CAMEL_HUMP.sub(" ", heading).lower()))


def mentions(heading: str, vocabulary: frozenset[str]) -> bool:
    return not vocabulary.isdisjoint(words_of(heading))


def names_time(heading: str) -> bool:
    """Whether a heading says that its column is the time, and nothing else. LabVIEW calls it X_Value."""
    return (mentions(heading, TIME) and is_only(heading, _ABOUT_TIME)) or words_of(heading) == ["x", "value"]


def is_only(heading: str, vocabulary: frozenset[str]) -> bool:
    """Whether the heading says nothing else. With a digit, as in T1, it names a sensor."""
    words = words_of(heading)
    return bool(words) and vocabulary.issuperset(words) and not any(map(str.isdigit, heading))
