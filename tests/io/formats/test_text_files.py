import bz2
import codecs
import csv
import gzip
import io
import lzma
import zipfile

import pyarrow as pa
import pytest

from etafast import EtafastWarning, InputError, read_trips
from etafast.io import read_history, read_ids
from tests.io.samples import HEADER, ROWS, assert_clean, changed, read, routes, text

CLEAN = text()
LINES = CLEAN.splitlines()
GERMAN = text([[str(cell).replace(".", ",") for cell in row] for row in ROWS], delimiter=";")

FORMS = {
    "clean": CLEAN,
    "tabs": text(delimiter="\t"),
    "bars": text(delimiter="|"),
    "semicolons": text(delimiter=";"),
    "decimal commas": GERMAN,
    "grouped thousands": GERMAN.replace("1250,5", "1.250,5").replace("1200,5", "1\u202f200,5"),
    "quoted decimal commas": text([[str(cell).replace(".", ",") for cell in row] for row in ROWS]),
    "sep line": "sep=;\r\n" + GERMAN,
    "unusual sep": "sep=~\n" + text(delimiter="~"),
    "all quoted": text(quoting=csv.QUOTE_ALL),
    "spaces around quotes": text(quoting=csv.QUOTE_ALL).replace(",", " , "),
    "spaces": CLEAN.replace(",", " ,\u00a0"),
    "crlf": text(lineterminator="\r\n"),
    "cr": text(lineterminator="\r"),
    "cr crlf": text(lineterminator="\r\r\n"),
    "no final line end": CLEAN.rstrip(),
    "dos end of file": CLEAN + "\x1a",
    "title": 'Trips, by segment\n"Spring 2024\n,,,,\n\n' + CLEAN,
    "empty rows": "\n\n" + '\n\n,,,,\n   \n"",""\n'.join(LINES) + "\n\n",
    "index column": text([[k, *row] for k, row in enumerate(ROWS)], ["", *HEADER]),
    "extra columns": text([[*row, 'a "b",\nc', 4] for row in ROWS], [*HEADER, "segment_name", "vehicle_id"]),
    "line end in a name": text(header=[*HEADER[:2], "Travel time\n(s)", *HEADER[3:]]),
    "delimiter after rows": LINES[0] + "\n" + ",\n".join(LINES[1:]) + ",,\n",
    "delimiter after header": LINES[0] + ",\n" + "\n".join(LINES[1:]),
    "joined files": text(ROWS[:3]) + "\ufeff" + text(ROWS[3:]),
    "interleaved": text([ROWS[k] for k in (3, 0, 5, 1, 4, 2)]),
    "sequence": text([[*ROWS[k], 10 * k] for k in (4, 2, 5, 0, 3, 1)], [*HEADER, "stop_sequence"]),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
}


def zipped(data, names=("trips.csv", "__MACOSX/._trips.csv")):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, data)
    return out.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "gzip members": lambda data: gzip.compress(data[:50]) + gzip.compress(data[50:]),
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "lz4": lambda data: pa.compress(data, "lz4", asbytes=True),
    "zip": zipped,
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms(form):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms_across_blocks(form, small_blocks):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize("packer", PACKERS)
def test_compression_is_known_by_content(packer, tmp_path):
    (tmp_path / "trips.csv").write_bytes(PACKERS[packer](CLEAN.encode("utf-16")))
    assert_clean(read_trips(tmp_path / "trips.csv"))


@pytest.mark.parametrize("packer", PACKERS)
@pytest.mark.parametrize("lost", [1, 5, 60])
def test_cut_archive_is_refused_even_when_skipping(packer, lost):
    with pytest.raises(InputError, match="cut short"):
        read(PACKERS[packer](CLEAN.encode())[:-lost], skip_bad_rows=True)


def test_names_do_not_decide_the_format(tmp_path):
    (tmp_path / "trips.parquet.gz").write_text(CLEAN, "utf-8")
    assert_clean(read_trips(tmp_path / "trips.parquet.gz"))
    assert_clean(read_trips(io.StringIO(CLEAN)))


def test_code_pages(small_blocks):
    with pytest.warns(EtafastWarning, match="Windows-1252.*`encoding`"):
        assert_clean(read(CLEAN.encode("cp1252")))
    cyrillic = "trip,edge\n1,Невский\n1,ЃЌ\n1,ЌЃ\n".encode("cp1251")
    assert routes(read(cyrillic, encoding="cp1251")) == {"1": ["Невский", "ЃЌ", "ЌЃ"]}
    with pytest.warns(EtafastWarning):
        assert len(read(cyrillic).segment_ids) == 3


def test_mixed_encodings_are_refused(small_blocks):
    with pytest.raises(InputError, match=r"line 8: byte 0xE9 is not valid.*`encoding`"):
        read(CLEAN.encode() + "4,é,1,1,2024-01-01\n".encode("cp1252"))


BAD_ROWS = {
    "t9,a,5": "too short: it has 3 fields where the header has 5",
    "t9,a,5,5,1,2024-01-01": "too long",
    "t9,a,-5,1,2024-01-01": "travel time '-5' in column 'travel_time' is negative",
    "t9,a,soon,1,2024-01-01": "travel time 'soon' .* is unreadable",
    "t9,a,nan,1,2024-01-01": "unreadable",
    "t9,a,1e999,1,2024-01-01": "unreadable",
    't9,a,"5,5",1,2024-01-01': "decimal mark here is '.'",
    "t9,a,,1,2024-01-01": "travel time is missing",
    "t9,a,5,-1,2024-01-01": "length '-1' .* is negative",
    "t9,a,5,1,2024-02-30": "entry time '2024-02-30' .* is unreadable",
    "t9,a,5,1,0": "entry time '0' .* is unreadable",
    ",a,5,1,2024-01-01": "trip id is missing",
    "t9, ,5,1,2024-01-01": "segment id is missing",
}


@pytest.mark.parametrize("row", BAD_ROWS)
def test_bad_row_is_named_or_skipped(row, tmp_path, small_blocks):
    path = tmp_path / "bad.csv"
    path.write_text("\r\n".join(["A title", *LINES[:4], "", row, *LINES[4:], row]), "utf-8", newline="")
    with pytest.raises(InputError, match=f"bad.csv, line 7: .*{BAD_ROWS[row]}.*`skip_bad_rows=True`"):
        read_trips(path)
    with pytest.warns(EtafastWarning, match="skipped 2 bad rows; the first is .*line 7"):
        assert_clean(read_trips(path, skip_bad_rows=True))


def test_earliest_fault_is_reported_past_quoted_line_ends():
    with pytest.raises(InputError, match=r"line 4: the length"):
        read('trip,edge,tt,length,note\n1,a,1,1,"x\ny"\n1,a,1,-1,\n1,a,-1,1,\n1,a\n')


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (codecs.BOM_UTF8 + b" \r\n,,\n", "empty"),
        (gzip.compress(b""), "empty"),
        (LINES[0], "no rows"),
        (bytes(range(256)), "NUL byte"),
        (CLEAN + "\0\0\0", "line 8: a NUL byte"),
        ('trip,edge,tt\n1,a,1\n1,"b,1\n1,c,1\n', "line 3: a quote"),
        ('trip,edge,tt\n1,"a,1\n1,b,1\n1,"c,1\n', "line 2: a quote"),
        (zipped(CLEAN, ["a.csv", "b.csv"]), "holds 2 files"),
        ("trip,edge,tt\n1,a,x\n", "no row is left"),
    ],
)
def test_unusable_files(content, message):
    with pytest.raises(InputError, match=message):
        read(content, read_history, skip_bad_rows=True)


@pytest.mark.parametrize(
    ("head", "name"), [(b"ARROW1\0\0", "Feather"), (b"SQLite format 3\0", "SQLite"), (b"\x80\x05", "pickle")]
)
def test_other_formats_are_refused_by_name(head, name):
    with pytest.raises(InputError, match=f"this is .*{name}.*as Parquet or CSV"):
        read(head + bytes(20))


def test_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: No such file"):
        read_trips(tmp_path / "absent.csv")


def test_header_alone_is_an_empty_table():
    with pytest.warns(EtafastWarning, match="no rows"):
        table = read(LINES[0])
    assert (len(table), len(table.entry_times)) == (0, 0)


@pytest.mark.parametrize(
    ("delimiter", "cells", "expected"),
    [
        (";", ["1,234", "5"], [1.234, 5]),
        (",", ["1.234", "5"], [1.234, 5]),
        (";", ["1.234", "5,5"], [1234, 5.5]),
        (";", ["1.234", "5.5"], [1.234, 5.5]),
        (";", ["1.234", "12.000", "7.125", "9.500"], [1.234, 12, 7.125, 9.5]),
        (",", ["1,234", "1,234.5"], [1234, 1234.5]),
        (",", ["+5", "1e2", ".5", "5."], [5, 100, 0.5, 5]),
        (",", ["0:01:05", "0 days 01:00:00.5", "PT1M5S", "1:05.5", "7"], [65, 3600.5, 65, 65.5, 7]),
    ],
)
def test_number_spellings(delimiter, cells, expected):
    table = read(text([[1, "a", cell] for cell in cells], HEADER[:3], delimiter=delimiter))
    assert table.trips.times.tolist() == expected


@pytest.mark.parametrize(("delimiter", "cell"), [(";", "1.234"), (",", "1,234"), ("\t", "1,234")])
def test_ambiguous_number_needs_the_flag(delimiter, cell):
    content = text([[1, "a", 5], [1, "b", cell]], HEADER[:3], delimiter=delimiter)
    with pytest.raises(InputError, match=r"line 3: .*ambiguous.*`decimal="):
        read(content)
    assert read(content, decimal=cell[1]).trips.times[1] == 1.234
    assert read(content, decimal=".,".replace(cell[1], "")).trips.times[1] == 1234


def test_long_links_with_grouped_thousands_are_not_taken_for_decimals():
    assert read("trip;edge;tt;length\n" + "1;a;80,5;1.250\n" * 5).lengths[0] == 1250
    for header in ("length", "tt (ms)"):
        with pytest.raises(InputError, match="ambiguous"):
            read(f"trip,edge,{header}\n" + '1,a,"1,250"\n' * 5)


def test_short_clock_needs_a_unit():
    with pytest.raises(InputError, match="'1:05'"):
        read("trip,edge,tt\n1,a,1:05\n")
    assert read("trip,edge,tt (mm:ss)\n1,a,1:05\n").trips.times[0] == 65
    assert read("trip,edge,tt (h:mm)\n1,a,1:05\n").trips.times[0] == 3900


def test_repeated_sequence_number():
    content = "trip,edge,seq\n1,a,1\n2,x,1\n1,b,2\n1,c,1\n"
    with pytest.raises(InputError, match="line 5: trip '1' has the sequence number 1 twice"):
        read(content)
    with pytest.warns(EtafastWarning, match="skipped 1 bad row"):
        table = read(content, skip_bad_rows=True)
    assert routes(table) == {"1": ["a", "b"], "2": ["x"]}
    assert "c" not in table.segment_ids
    assert routes(read(content, sequence_column=""))["1"] == ["a", "b", "c"]


def test_rows_out_of_driving_order_warn_and_can_be_sorted():
    content = text(changed("entry_time", str, ROWS[::-1]))
    with pytest.warns(EtafastWarning, match="line 4: trip '2' enters.*`sequence_column`"):
        assert routes(read(content))["2"] == ["7", "NA"]
    assert_clean(read(content, sequence_column="entry_time"))


def test_list_of_ids(tmp_path):
    path = tmp_path / "ids.txt"
    path.write_bytes('Trip ID\r\n007\r\n\r\n 7 \rNA\n"a,""b"""\n\'=c\né'.encode("utf-16"))
    assert read_ids(path) == ["007", "7", "NA", 'a,"b"', "=c", "é"]
    path.write_text("1.0\n20.0\n")
    assert read_ids(path) == ["1", "20"]
