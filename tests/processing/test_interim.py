from benchmarks.alerts import faulty, pipeline_for
from gadgets.transients.estimates import Alert


def test_interim_fits_after_a_dead_channel_do_not_mute_motion_alerts():
    scan = faulty("svs", "dead-channel", 4, motion_at=[40, 41, 43])
    pipeline, kinds = pipeline_for(scan.info), []
    for readout in scan.readouts():
        kinds += [each.kind for each in pipeline.push(readout) if isinstance(each, Alert)]
        if job := pipeline.snapshot():
            interim = job()
    assert kinds == ["coil", "motion"]
    assert sum("Dead coil" in notice.text for notice in interim.notices) == 1
