import re

from streamer.wire.encoder import encode
from streamer.wire.messages import ConfigName
from tests.support.recordings import brain, mrd_acquisitions, run, write_stream


def shown(capsys):
    return re.sub(r"\s+", " ", capsys.readouterr().out)


def test_it_shows_header_content_and_sorting_but_no_name(tmp_path, capsys):
    noise, dummy = mrd_acquisitions(brain(1), flag=19), mrd_acquisitions(brain(1), flag=27)
    unflagged = mrd_acquisitions(brain(2, water=True)) + mrd_acquisitions()
    path = write_stream(tmp_path / "a.mrd", noise + dummy + unflagged)
    assert run("inspect", path, "--set", "sort.samples_before_echo=12") == 0
    text = shown(capsys)
    for fact in (
        "123.200000 MHz",
        "TE 30 ms",
        "Readouts 10 (2 channels x 512 points, 2000 Hz)",
        "Flags 19, 27",
        "Counter average 0 to 5",
        "Order 1 noise, 2 water, 6 suppressed",
        "Suppressed 6 (2 channels x 500 points",
        "Left out 1 dummy",
        "Told by size alone 2",
    ):
        assert fact in text
    assert "Surname" not in text


def test_a_truncated_file_is_shown_as_far_as_it_goes(tmp_path, capsys):
    path = write_stream(tmp_path / "a.mrd")
    path.write_bytes(path.read_bytes()[:-100])
    assert "truncated" in run("inspect", path)
    assert "Suppressed 5 (" in shown(capsys)


def test_edit_states_of_a_real_scan_are_counted(data, capsys):
    assert run("inspect", data / "mega-gaba-3t-te68/metab.nii.gz") == 0
    assert "2, of 128 transients each" in shown(capsys)


def test_a_foreign_chain_does_not_stop_it(tmp_path, capsys):
    assert run("inspect", write_stream(tmp_path / "a", lead=encode(ConfigName("grappa.xml")))) == 0
    text = shown(capsys)
    assert "Readouts" in text
    assert "Replay it with --chain" in text
