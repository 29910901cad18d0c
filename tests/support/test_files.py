import csv

import pytest

from fesctl.support.errors import InputError, import_extra
from fesctl.support.files import check_output, write_csv, write_text, write_whole
from fesctl.support.report import Report, new_figure


def test_an_interrupted_write_leaves_the_old_file_and_no_scratch(tmp_path):
    path = tmp_path / "result.csv"
    write_text(path, "old")
    with pytest.raises(KeyboardInterrupt), write_whole(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("result.csv", "old")]


def test_an_input_is_not_overwritten_under_another_name(tmp_path):
    (tmp_path / "trials.csv").write_text("signal\n")
    (tmp_path / "link.csv").symlink_to(tmp_path / "trials.csv")
    with pytest.raises(InputError, match=r"link\.csv: is an input"):
        check_output(tmp_path / "link.csv", inputs=[tmp_path / "trials.csv"])


@pytest.mark.parametrize(
    ("name", "start"), [("a.json", b"RIFF....WAVE"), ("a.csv", b"\x89MCAP0\r\n"), ("a.npy", b"0"), ("a.EDF", b"0")]
)
def test_a_recording_is_known_by_its_start_or_its_name_and_is_not_overwritten(tmp_path, name, start):
    (tmp_path / name).write_bytes(start)
    with pytest.raises(InputError, match="holds a recording"):
        write_text(tmp_path / name, "{}")
    assert (tmp_path / name).read_bytes() == start


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=r"file/out\.csv: cannot be written"):
        write_text(tmp_path / "file" / "out.csv", "")
    with pytest.raises(InputError, match="is a folder"):
        write_text(tmp_path, "")


def test_text_stays_text_in_a_spreadsheet_and_numbers_stay_numbers(tmp_path):
    write_csv(tmp_path / "t.csv", ["=name"], [["=1+1"], ["@SUM(A1)"], [" -2+3"], ["-2.5"], [-2.5], ["a,b"]])
    cells = [row[0] for row in csv.reader((tmp_path / "t.csv").read_text().splitlines())]
    assert cells == ["'=name", "'=1+1", "'@SUM(A1)", "' -2+3", "-2.5", "-2.5", "a,b"]


def test_text_stays_text_in_a_report(tmp_path):
    text = '<script>"$x_^$'
    report, figure = Report(text), new_figure(2, 1)
    figure.subplots().set_title(text)
    for add in (report.heading, report.text, report.notice):
        add(text)
    report.table([text], [[text]], text)
    report.figure(figure, text)
    report.write(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert "<script" not in page
    assert page.count("&lt;script&gt;") >= 8


def test_a_missing_extra_gives_its_install_command():
    with pytest.raises(InputError, match=r'pip install "\.\[video\]"'):
        import_extra("no_such_module", "video", "Reading a clip")
