import json
import subprocess
from contextlib import contextmanager
from urllib.request import ProxyHandler, build_opener

from pydicom.uid import MRSpectroscopyStorage
from pynetdicom import AE, AllStoragePresentationContexts, evt

from streamer.dicom.options import DicomOptions, parse_pacs
from streamer.dicom.outbox import State, expect, read_progress
from streamer.server import courier
from streamer.server.storage import Storage
from streamer.wire.messages import Close, Image
from tests.support.archive import NAME, STUDY, Orthanc, exam_scan, program, write_image
from tests.support.browser import chromium_for
from tests.support.conversations import (
    Client,
    images,
    scan_folders,
    server_process,
    serving,
    stream,
    talk,
    wait_until,
)
from tests.support.recordings import run


def eventually(condition):
    """The objects are made at low priority, which is slow on a busy machine."""
    wait_until(condition, patience_s=200)


def states(root):
    return [progress.state for each in scan_folders(root) if (progress := read_progress(each))]


def test_a_scan_reaches_its_exam_once_though_orthanc_stops_and_the_server_is_killed(tmp_path):
    orthanc, root = Orthanc(tmp_path / "pacs"), tmp_path / "results"
    image = write_image(tmp_path / "images/localiser")
    flags = "--pacs", orthanc.address, "--identity", image.parent, "--no-reports"
    with server_process(root, *flags, "--monitor-port", "0") as (process, port):
        url = process.stdout.readline().decode().split()[-1]
        with orthanc:
            orthanc.ask("/instances", image.read_bytes())
            talk(port, exam_scan())
            eventually(lambda: states(root) == [State.SENT])
            [study] = json.loads(orthanc.ask("/studies?expand"))
            assert (study["MainDicomTags"]["StudyInstanceUID"], len(study["Series"])) == (STUDY, 4)

        assert images(talk(port, exam_scan(seed=1)))
        with chromium_for(url) as browser:
            page = browser.new_page()
            page.goto(url)
            page.wait_for_selector("#outbox:has-text('1 scan is not in the PACS')")
            assert "cannot be reached" in page.inner_text("#outbox")
            assert ["in PACS" in each for each in page.locator("#scans li").all_inner_texts()] == [
                False,
                True,
            ]
            assert "Testperson" not in page.content()
        metrics = build_opener(ProxyHandler({})).open(f"{url}metrics").read().decode()
        assert '\nmrs_streamer_dicom_outbox_scans{state="waiting"} 1.0\n' in metrics

        # This one is killed after its result, and before any of its objects is made.
        with Client(port, [each for each in exam_scan(seed=2) if each != Close()]) as client:
            client.replies(until=Image)
            process.kill()
            process.wait()
    assert states(root) == [State.SENT, State.WAITING, State.DUE]

    with orthanc, server_process(root, *flags):
        eventually(lambda: states(root) == [State.SENT] * 3)
        assert orthanc.receipts() == 6
        stored = orthanc.instances()
    assert len(stored) == 10
    assert {(each.StudyInstanceUID, str(each.PatientName)) for each in stored} == {(STUDY, NAME)}


@contextmanager
def archive(answer=lambda dataset: 0, without=None):
    """A PACS that answers as it is told to: its address, and the objects that it was offered."""
    entity, offered = AE("MOCK"), []
    entity.supported_contexts = [
        each for each in AllStoragePresentationContexts if each.abstract_syntax != without
    ]

    def store(event):
        offered.append(event.dataset)
        return answer(event.dataset)

    server = entity.start_server(("127.0.0.1", 0), False, evt_handlers=[(evt.EVT_C_STORE, store)])
    try:
        yield f"MOCK@127.0.0.1:{server.server_address[1]}", offered
    finally:
        server.shutdown()


def test_nothing_is_sent_until_an_image_names_the_exam_and_only_the_refused_is_sent_again(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(courier, "FIRST_RETRY_S", 0.2)
    answers, root = iter([0, 0xA700, 0, 0]), tmp_path / "results"
    other = write_image(tmp_path / "images/other", FrameOfReferenceUID="2.25.5", PatientID="Q")
    with (
        archive(lambda dataset: next(answers)) as (address, offered),
        serving(root, dicom=DicomOptions(other.parent, parse_pacs(address))) as server,
    ):
        talk(server.port, exam_scan())
        eventually(lambda: "no image" in read_progress(scan_folders(root)[0]).reason)
        assert (states(root), offered) == ([State.UNIDENTIFIED], [])
        write_image(other.with_name("own"))
        eventually(lambda: states(root) == [State.SENT])
    assert [each.SeriesNumber for each in offered] == [9001, 9002, 9003, 9002]


def test_a_study_sends_the_scans_that_name_their_exam_and_says_what_the_pacs_refuses(
    tmp_path, capsys
):
    (study := tmp_path / "study").mkdir()
    (study / "named.mrd").write_bytes(stream(exam_scan(named=True)))
    (study / "nameless.mrd").write_bytes(stream(exam_scan()))
    with archive(without=MRSpectroscopyStorage) as (address, offered):
        assert run("replay", study, "-o", tmp_path / "out", "--workers", 1, "--pacs", address) == 1
    assert [each.SeriesNumber for each in offered] == [9001, 9003]
    words = capsys.readouterr().out
    assert "does not take MR Spectroscopy Storage" in words
    assert "nameless: The DICOM objects have no patient and are not sent" in words


def certificate(folder, name):
    """A self-signed certificate for loopback, and its key."""
    crt, key = folder / f"{name}.crt", folder / f"{name}.key"
    command = [program("openssl", "openssl"), "req", "-x509", "-nodes", "-newkey", "rsa:2048"]
    command += ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*command, "-out", crt, "-keyout", key], check=True, capture_output=True)
    return crt, key


def test_tls_verifies_the_pacs_and_shows_it_our_certificate(tmp_path, capsys):
    (theirs, their_key), (ours, our_key) = (certificate(tmp_path, name) for name in ("pacs", "us"))
    (both := tmp_path / "us.pem").write_text(ours.read_text() + our_key.read_text())
    (scan := tmp_path / "scan.mrd").write_bytes(stream(exam_scan(named=True)))
    with Orthanc(
        tmp_path / "pacs",
        DicomTlsEnabled=True,
        DicomTlsCertificate=str(theirs),
        DicomTlsPrivateKey=str(their_key),
        DicomTlsTrustedCertificates=str(ours),
    ) as orthanc:
        replay = "replay", scan, "-o", tmp_path / "out", "--pacs", orthanc.address
        assert run(*replay, "--pacs-tls", "--pacs-cert", both) == 1
        assert "is not trusted" in capsys.readouterr().out
        assert orthanc.instances() == []
        assert run(*replay, "--pacs-ca", theirs, "--pacs-cert", both) == 0
        assert len(orthanc.instances()) == 3


def test_the_quota_spares_a_recording_whose_objects_are_still_to_be_made(tmp_path):
    storage = Storage(tmp_path, quota_bytes=3000, delete_oldest=True)
    for folder in (due := storage.new_folder(), done := storage.new_folder()):
        folder.mkdir()
        (folder / "raw.mrd").write_bytes(bytes(1000))
        (folder / "result.json").write_text('{"status": "complete"}')
    expect(due, None)
    storage.measure()
    storage.claim(1500)
    assert [(folder / "raw.mrd").exists() for folder in (due, done)] == [True, False]
