"""Text files, one row a respondent, as people really save them."""

import codecs

import pytest

import fpopinion as fp

ROWS = [
    ("party", "view", "weight"),
    ("Grüne", "1", "0.5"),
    ("Grüne", "2.5", "1.25"),
    ("Grüne", "1.4", "2"),
    ("Union", "3", "1.5"),
    ("Union", "2", "0.25"),
    ("Union", "99", "1"),
    ("Other", "2", "1"),
]
OPTIONS = {
    "party": "party",
    "belief": "view",
    "scale": range(1, 4),
    "parties": {"greens": "Grüne", "union": ["Union"]},
}


def joined(separator=",", cell=str):
    return "".join(separator.join(map(cell, row)) + "\n" for row in ROWS)


def comma(cell):
    return cell.replace(".", ",")


CLEAN = joined()


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "survey.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return fp.read_survey(path, **{**OPTIONS, **options})

    return read


def counts(survey):
    return {party: values.tolist() for party, values in survey.counts.items()}


HABITS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{name: CLEAN.encode(name) for name in ("cp1252", "mac_roman", "cp850")},
    "mixed encodings": CLEAN.encode().replace("ü".encode(), b"\xfc", 1),
    "marked but not UTF-8": codecs.BOM_UTF8 + CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "Windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "tabs and single quotes": joined("\t", "'{}'".format),
    "bars": joined("|"),
    "semicolons and decimal commas": joined(";", comma),
    "quoted decimal commas": joined(",", lambda cell: f'"{comma(cell)}"'),
    "spaces around quotes": joined(" , ", '"{}"'.format),
    "case and spaces": joined(",", lambda cell: f"\xa0{cell.upper()}  "),
    "a line for Excel": "sep=;\n" + joined(";"),
    "a title": "Party, view and weight; wave 1\nparty\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "a comment": CLEAN + "# left, right, centre, and so on\n",
    "joined files": CLEAN.replace("Other", "party,view,weight\nOther"),
    "R's write.table": "".join(
        (f'"{number}" ' if number else "") + " ".join(row) + "\n" for number, row in enumerate(ROWS)
    ),
}


@pytest.mark.parametrize("habit", HABITS)
def test_a_habit_does_not_change_the_counts(read, habit):
    survey = read(HABITS[habit], weight="weight")
    assert counts(survey) == {"greens": [2.5, 0, 1.25], "union": [0, 0.25, 1.5]}
    assert survey.squared_weights["greens"].tolist() == [4.25, 0, 1.5625]
    assert survey.dropped == {99: 1}


def test_everyone_left_out_is_accounted_for(read):
    views = ["1", "3", "-9", "−9", "99", "Not sure", "not  SURE", "", "0.9", "3.2", "inf", "1_0"]
    text = "party,view,w\n" + "".join(f"a,{view},1\n" for view in views) + ",2,1\nb,2,1\na,2,NA\n"
    survey = read(text, parties=["a"], weight="w")
    assert counts(survey) == {"a": [1, 0, 1]}
    assert survey.dropped == {
        -9: 2,
        99: 1,
        "Not sure": 2,
        "": 1,
        0.9: 1,
        3.2: 1,
        "inf": 1,
        "1_0": 1,
        "(no party)": 1,
        "(no weight)": 1,
    }
    assert survey.other_parties == {"b": 1}
    assert "-9 (2), 'Not sure' (2), 99 (1), blank (1)" in repr(survey)


@pytest.mark.parametrize(
    ("views", "scale", "expected"),
    [
        (["1.5", "2.5", "2.4999", "1.4999999999", "3.0000000001"], range(1, 4), [0, 3, 2]),
        (["1.5", "2.5", "3"], range(3, 0, -1), [2, 1, 0]),
        (["-0.5", "0.5", "+1", "-1.0"], [-1, 0, 1], [1, 1, 2]),
        (["1", "3", "3", "4"], [1, 2, 4], [1, 0, 1]),  # a skipped code is no opinion
        (["1.2", "3", "4"], [1, 2, 4], [1, 0, 2]),  # but among means it is one
        (["1", "1.5", "2"], [1, 3, 2], [1, 0, 1]),  # unordered codes have no means
        (["1 - Left", "2", "(3) Right", "2 or 3", "1-2"], range(1, 4), [1, 1, 1]),
        (["None", "a LOT.", "2. Don’t mind"], ["None", "Don't mind", "A lot"], [1, 1, 1]),
    ],
)
def test_codes_labels_and_scores(read, views, scale, expected):
    text = "party,view\n" + "".join(f"a,{view}\n" for view in views)
    assert counts(read(text, scale=scale, parties=None)) == {"a": expected}


def test_without_parties_the_file_names_them(read):
    survey = read("party,view\nLeft,1\n left ,2\n2.0,3\nNA,1\nSilent,9\n", parties=None)
    assert counts(survey) == {"Left": [1, 1, 0], "2": [0, 0, 1]}
    assert (survey.other_parties, survey.dropped) == ({"Silent": 1}, {"(no party)": 1})


def test_without_a_party_column_everyone_is_one_party(read):
    text = "view\n1\n2,5\n1\n"
    assert counts(read(text, party=None, parties=None)) == {"everyone": [2, 0, 1]}
    assert counts(read(text, party=None, parties={"voters": []})) == {"voters": [2, 0, 1]}


def test_the_users_words_pick_the_code_page(read):
    text = "party,view\nЛевые,1\nЛевые,3\n".encode("cp1251")
    assert counts(read(text, parties={"left": "левые"})) == {"left": [1, 0, 1]}
    assert list(read(text, parties=None, encoding="cp1251").counts) == ["Левые"]
    with pytest.warns(UserWarning, match="give encoding"):
        read(text, parties=None)


@pytest.mark.parametrize(
    ("weights", "separator", "decimal", "expected"),
    [
        (["1,250", "0,5"], "\t", None, [1.25, 0.5]),
        (["1,250", "2,500"], ";", None, [1.25, 2.5]),
        (["1.250", "2.000,5"], ";", None, [1250, 2000.5]),
        (["1,250", "2,000.5"], "\t", None, [1250, 2000.5]),
        (["1 250,5", "1e-1"], ";", None, [1250.5, 0.1]),
        (["1.250", "980"], ",", None, [1.25, 980]),
        (["1.250", "980"], ";", ",", [1250, 980]),
        (["1.250", "980"], ";", None, None),
        (["1,250", "2"], "\t", None, None),
    ],
)
def test_thousands_and_fractions_are_told_apart(read, weights, separator, decimal, expected):
    text = "party|view|w\na|1|{}\na|2|{}\n".format(*weights).replace("|", separator)
    options = {"parties": None, "weight": "w", "scale": [1, 2], "decimal": decimal}
    if expected:
        assert counts(read(text, **options)) == {"a": expected}
    else:
        with pytest.raises(fp.InputError, match=r"fraction or thousands.*Give decimal"):
            read(text, **options)


def test_a_misdescribed_scale_warns(read):
    with pytest.warns(UserWarning, match="'Extremely left', while 'Extrmly left' was dropped"):
        read(
            "party,view\na,Extrmly left\na,Right\n", scale=["Extremely left", "Right"], parties=None
        )
    with pytest.warns(UserWarning, match="'Centre', while 'Neither' was dropped"):
        text = "party,view\n" + "a,Left\na,Neither\na,Right\n" * 30
        read(text, scale=["Left", "Centre", "Right"], parties=None)
    with pytest.warns(UserWarning, match=r"Most respondents were dropped: 5 \(30\)"):
        read("party,view\na,1\n" + "a,5\n" * 30, parties=None)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN, {"belief": "veiw"}, "Did you mean 'view'.*'party', 'view', 'weight'"),
        (joined(";", comma), {"party": "x", "belief": "y"}, "'party', 'view', 'weight'"),
        (CLEAN, {"parties": {"a": "SPD"}}, r"'SPD'.*'Grüne' \(3\), 'Union' \(3\), 'Other' \(1\)"),
        (CLEAN, {"parties": {"a": "Union", "b": "union"}}, "both 'a' and 'b'"),
        (CLEAN, {"parties": {"a": None}}, "must map each of your names"),
        (CLEAN, {"scale": None}, r"Give scale.*99 \(1\)"),
        (CLEAN, {"scale": 7}, r"range\(1, 8\)"),
        (CLEAN, {"scale": ["Left", "left"]}, "List each once"),
        (CLEAN, {"scale": ["Left", "Right"]}, "Nobody has .* 'view' has"),
        (CLEAN, {"scale": [0, 1]}, "Nobody in 'union'"),
        (CLEAN, {"cuts": [0.5]}, "2 rising"),
        (CLEAN, {"party": None}, "Name the columns"),
        (CLEAN, {"belief": None}, "Name the columns"),
        (CLEAN, {"party": "view"}, "none can serve twice"),
        (CLEAN, {"party": 0}, "must be text"),
        (CLEAN, {"sheet": "Data"}, "only Excel"),
        (CLEAN, {"encoding": "runes"}, "unknown"),
        (CLEAN, {"encoding": "ascii"}, "not valid ascii"),
        (CLEAN.replace("1.25", "-1"), {"weight": "weight"}, "Row 3 has -1 in 'weight'"),
        (CLEAN.replace("1.25", "heavy"), {"weight": "weight"}, "Row 3 has 'heavy'"),
        (CLEAN.replace("2.5", "2,5"), {}, "Row 3 has 4 cells, but the header has 3"),
        (CLEAN.replace("Union,3", '"Union,3'), {}, "Row 5 .* quote"),
        (CLEAN.replace("weight", "view"), {}, "Columns 2 and 3 are all named 'view'"),
        ("", {}, "empty"),
        ("party,view\n", {}, "no rows below"),
        (b"\x89PNG" + bytes(range(256)), {}, "not text"),
        (b"\x1f\x8b\x08", {}, "Unpack it"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and "\n" not in value else "",
)
def test_bad_input_is_explained(read, content, options, message):
    with pytest.raises(fp.InputError, match=message):
        read(content, **options)


def test_a_missing_file_is_explained(tmp_path):
    with pytest.raises(fp.InputError, match="No such file"):
        fp.read_survey(tmp_path / "absent.csv", **OPTIONS)
