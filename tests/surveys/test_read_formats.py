"""Excel, Stata, SPSS and data frames."""

import sys
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import fpopinion as fp

FRAME = pd.DataFrame(
    {
        "party": [1, 1, 1, 2, 2, 2, 3],
        "view": [1, 1, 2, 3, 99, np.nan, 2],
        "weight": [0.5, 1.25, 1, 2, 1, 1, 1],
    }
)
LABELS = {
    "party": {1: "1. Democrat", 2: "2. Republican", 3: "3. Other"},
    "view": {1: "1. Left", 2: "2. Centre", 3: "3. Right", 98: "Unsure", 99: "Unsure"},
}
COLUMNS = {"party": "party", "belief": "view", "weight": "weight"}
BY_CODE = {**COLUMNS, "scale": range(1, 4), "parties": {"a": 1, "b": 2}}
BY_LABEL = {
    **COLUMNS,
    "scale": ["left", "centre", "right"],
    "parties": {"a": "Democrat", "b": "2. Republican"},
}


def check(survey):
    assert survey.counts["a"].tolist() == [1.75, 1, 0]
    assert survey.counts["b"].tolist() == [0, 0, 2]
    assert survey.dropped == {99: 1, "": 1}


def test_a_data_frame():
    check(fp.read_survey(FRAME, **BY_CODE))
    check(fp.read_survey(FRAME.astype({"party": "category", "view": "Int64"}), **BY_CODE))


@pytest.mark.parametrize("version", [114, 118])
def test_stata_by_code_or_label(tmp_path, version):
    path = tmp_path / "survey.dta"
    FRAME.to_stata(path, value_labels=LABELS, version=version)
    check(fp.read_survey(path, **BY_CODE))
    check(fp.read_survey(path, **BY_LABEL))
    with pytest.raises(fp.InputError, match=r"1\. Democrat"):
        fp.read_survey(path, **{**BY_CODE, "parties": {"a": 7}})


def test_stata_with_its_own_missing_values_and_names_for_label_sets(tmp_path):
    frame = pd.DataFrame({"party": [1, 1, 1, 1], "view": [1, 2, "a", 3]})
    pyreadstat.write_dta(
        frame,
        str(tmp_path / "survey.dta"),
        missing_user_values={"view": ["a"]},
        variable_value_labels={"party": {1: "Whig"}, "view": {1: "0", 2: "1", 3: "2"}},
    )
    survey = fp.read_survey(tmp_path / "survey.dta", party="party", belief="view", scale=range(3))
    assert survey.counts["Whig"].tolist() == [1, 1, 1]
    assert survey.dropped == {".a": 1}


def test_spss_reports_declared_missing_codes_and_never_weighs_by_them(tmp_path):
    path = tmp_path / "survey.sav"
    missing = {"view": [{"lo": 98, "hi": 99}], "weight": [999]}
    details = {"variable_value_labels": LABELS, "missing_ranges": missing}
    pyreadstat.write_sav(FRAME, str(path), **details)
    check(fp.read_survey(path, **BY_CODE))
    check(fp.read_survey(path, **BY_LABEL))
    pyreadstat.write_sav(FRAME.replace({0.5: 999}), str(path), **details)
    survey = fp.read_survey(path, **BY_CODE)
    assert (survey.counts["a"][0], survey.dropped["(no weight)"]) == (1.25, 1)


def test_excel_finds_the_sheet_and_the_header(tmp_path):
    path = tmp_path / "survey.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["wave 1"]}).to_excel(book, sheet_name="Notes")
        FRAME.to_excel(book, sheet_name="Data", startrow=3, startcol=2)
        book.sheets["Data"]["A1"] = "A survey"
    check(fp.read_survey(path, **BY_CODE))
    with pd.ExcelWriter(path, mode="a") as book:
        FRAME[:4].to_excel(book, sheet_name="Pilot")
    with pytest.raises(fp.InputError, match="'Data' and 'Pilot'"):
        fp.read_survey(path, **BY_CODE)
    with pytest.raises(fp.InputError, match="Did you mean 'Data'"):
        fp.read_survey(path, **BY_CODE, sheet="Date")
    check(fp.read_survey(path, **BY_CODE, sheet="data"))


def test_old_excel_files_never_pass_an_error_or_a_truth_value_for_an_answer(tmp_path):
    book = pytest.importorskip("xlwt").Workbook()
    book.add_sheet("Notes").write(0, 0, "wave 1")
    sheet = book.add_sheet("Data")
    for number, cells in enumerate([list(FRAME), *FRAME.values.tolist()], start=2):
        for place, cell in enumerate(cells):
            sheet.write(number, place, None if pd.isna(cell) else cell)
    book.save(tmp_path / "survey.xls")
    check(fp.read_survey(tmp_path / "survey.xls", **BY_CODE))
    for number in (10, 11):
        sheet.write(number, 0, 1)
        sheet.write(number, 2, 1)
    sheet.row(10).set_cell_error(1, "#DIV/0!")  # stored as 7
    sheet.write(11, 1, True)
    book.save(tmp_path / "survey.xls")
    survey = fp.read_survey(tmp_path / "survey.xls", **{**BY_CODE, "scale": range(1, 8)})
    assert survey.dropped == {99: 1, "": 1, "#DIV/0!": 1, "True": 1}


def test_content_tells_the_format_not_the_name(tmp_path):
    FRAME.to_csv(tmp_path / "survey.xls", sep="\t")
    check(fp.read_survey(tmp_path / "survey.xls", **BY_CODE))


@pytest.mark.parametrize(
    ("start", "kind"),
    [
        (b"PK\x03\x04", "Excel"),
        (b"\xd0\xcf\x11\xe0", "Excel"),
        (b"<stata_dta>", "Stata"),
        (b"$FL2", "SPSS"),
    ],
)
def test_a_damaged_file_is_explained(tmp_path, start, kind):
    (tmp_path / "survey").write_bytes(start + b"broken")
    with pytest.raises(fp.InputError, match=f"{kind} file but cannot be read"):
        fp.read_survey(tmp_path / "survey", **BY_CODE)


def test_another_archive_is_explained(tmp_path):
    with zipfile.ZipFile(tmp_path / "survey.ods", "w") as archive:
        archive.writestr("content.xml", "")
    with pytest.raises(fp.InputError, match=r"save it as \.xlsx or CSV"):
        fp.read_survey(tmp_path / "survey.ods", **BY_CODE)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    (tmp_path / "survey.sav").write_bytes(b"$FL2")
    with pytest.raises(fp.InputError, match=r"fpopinion\[survey\]"):
        fp.read_survey(tmp_path / "survey.sav", **BY_CODE)
