import os
import zlib

import h5py
import numpy as np
import pytest
import xarray

import fpopinion as fp
from fpopinion.io import tables

MODEL = fp.Model({"all": fp.Party(noise=0.3, drift="-0.5*b")})


@pytest.fixture(scope="module")
def state():
    return fp.steady_state(MODEL)


@pytest.fixture(scope="module")
def sound(state, tmp_path_factory):
    path = tmp_path_factory.mktemp("sound") / "a.nc"
    fp.save_result(state, path)
    return path.read_bytes()


@pytest.fixture
def path(sound, tmp_path):
    (tmp_path / "a.nc").write_bytes(sound)
    return tmp_path / "a.nc"


def rewrite(path, old, new):
    with h5py.File(path, "r+") as file:
        document = file["exact/document"][()].tobytes()
        assert old in document
        document = document.replace(old, new)
        file["exact/document"][:] = np.frombuffer(document, "u1")
        numbers = file["exact/numbers"][()].tobytes()
        file["exact"].attrs["crc32"] = zlib.crc32(document + numbers)


@pytest.mark.parametrize(
    ("content", "reason"), [(b"", "is empty"), (b"party,belief\n", "not NetCDF-4")]
)
def test_other_files_are_named_as_such(path, content, reason):
    path.write_bytes(content)
    with pytest.raises(fp.InputError, match=reason):
        fp.load_result(path)


def test_a_missing_file_or_a_folder(tmp_path):
    for path in (tmp_path / "none.nc", tmp_path):
        with pytest.raises(fp.InputError, match="Cannot read"):
            fp.load_result(path)


def test_somebody_elses_netcdf(path):
    xarray.Dataset({"rain": ("day", [1.0])}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(fp.InputError, match="not a result file"):
        fp.load_result(path)


def test_a_table_saved_again_by_xarray(path):
    xarray.load_dataset(path).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(fp.InputError, match="Load the original"):
        fp.load_result(path)


def test_a_newer_format(path):
    with h5py.File(path, "r+") as file:
        file.attrs["fpopinion_format"] = 2
    with pytest.raises(fp.InputError, match=r"format 2.*Upgrade"):
        fp.load_result(path)


@pytest.mark.parametrize(
    ("old", "new"), [(b'"panels"', b'"os.pip"'), (b'"tail_rates"', b'"tail_power"')]
)
def test_an_unknown_type_or_field_is_refused_and_not_dropped(path, old, new):
    rewrite(path, old, new)
    with pytest.raises(fp.InputError, match=f"{new.decode()[1:-1]}.*Upgrade"):
        fp.load_result(path)


def test_a_document_that_makes_no_result(path):
    rewrite(path, b'"shape"', b'"shope"')
    with pytest.raises(fp.InputError, match="damaged"):
        fp.load_result(path)


@pytest.mark.parametrize("share", [0.01, 0.5, 0.999])
def test_a_file_cut_short(path, sound, share):
    path.write_bytes(sound[: int(share * len(sound))])
    with pytest.raises(fp.InputError, match="damaged"):
        fp.load_result(path)


def test_one_flipped_bit_in_a_density_is_noticed(path, sound, state):
    place = sound.index(state["all"].values.tobytes())
    path.write_bytes(sound[:place] + bytes([sound[place] ^ 1]) + sound[place + 1 :])
    with pytest.raises(fp.InputError, match="checksum"):
        fp.load_result(path)


def test_a_claimed_size_is_not_allocated(path):
    with h5py.File(path, "r+") as file:
        del file["exact/numbers"]
        file["exact"].create_dataset("numbers", (10**13,), float, chunks=(100,))
    with pytest.raises(fp.InputError, match="more data than it has"):
        fp.load_result(path)


@pytest.mark.parametrize("name", ["a.nc", "a.csv"])
def test_a_failed_write_leaves_the_old_file(state, tmp_path, name):
    resource = pytest.importorskip("resource")
    path = tmp_path / name
    path.write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(fp.InputError, match="Cannot write"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, limits[1]))
        try:
            fp.save_result(state, path)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_text() == "old"
    assert os.listdir(tmp_path) == [name]


def test_a_file_that_xarray_holds_open_can_be_loaded_and_replaced(path, state):
    with xarray.open_dataset(path):
        assert fp.load_result(path)["all"].std() == state["all"].std()
        if os.name == "posix":
            fp.save_result(state, path)


@pytest.mark.parametrize(
    ("thing", "hint"),
    [(MODEL, "save_scenario"), ("a.nc", "The order is"), (3, "not a result"), ([], "not a result")],
)
def test_what_is_no_result_is_refused(thing, hint, path, sound):
    with pytest.raises(fp.InputError, match=hint):
        fp.save_result(thing, path)
    assert path.read_bytes() == sound


def test_an_unknown_suffix(state, tmp_path):
    with pytest.raises(fp.InputError, match=r"\.nc or \.csv"):
        fp.save_result(state, tmp_path / "a.txt")


def test_too_many_rows(state, tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "MAX_ROWS", 399)
    with pytest.raises(fp.InputError, match="400 rows"):
        fp.save_result(state, tmp_path / "a.csv")
