"""Small files in the makers' and the fitting programs' formats, of the FIDs of `recordings`."""

import struct

import numpy as np

from tests.support.recordings import MHZ, POINTS, brain

FID = brain(1, 1)[0, 0]

RDA = {"Nucleus": "1H", "MRFrequency": MHZ, "DwellTime": 500, "VectorSize": POINTS, "TE": 30}
RDA |= {"TR": 2000, "SequenceName": "svs_se", "SeriesNumber": 4, "InstanceNumber": 1}
RDA |= dict.fromkeys(("PixelSpacingRow", "PixelSpacingCol", "SliceThickness"), 20)
for axis, name in enumerate(("Sag", "Cor", "Tra")):
    RDA |= {f"VOIPosition{name}": axis + 1}
    RDA |= {f"RowVector[{axis}]": int(axis == 0), f"ColumnVector[{axis}]": int(axis == 1)}


def rda(fid=FID, **fields):
    lines = (f"{key}: {value}\r\n" for key, value in (RDA | fields).items())
    text = f">>> Begin of header <<<\r\n{''.join(lines)}>>> End of header <<<\r\n"
    return text.encode() + fid.conj().astype("<c16").tobytes()


def spar(**fields):
    given = {"samples": POINTS, "rows": 1, "synthesizer_frequency": round(MHZ * 1e6)}
    given |= {"sample_frequency": 2000, "echo_time": 30, "repetition_time": 2000, "nucleus": "1H"}
    for axis in ("lr", "ap", "cc"):
        given |= {f"{axis}_size": 20, f"{axis}_off_center": 5, f"{axis}_angulation": 10}
    return "".join(f"{key} : {value}\r\n\r\n" for key, value in (given | fields).items()).encode()


def sdat(fids=FID):
    words = (4 * np.ravel(fids).astype("<c8")).view("<u2").reshape(-1, 2)
    return words[:, ::-1].tobytes()


def twix(readouts, sequence="%SiemensSeq%\\svs_se", lines=(), software="B17", ended=True):
    """`readouts` are FIDs (channels, points), each with a dictionary of its header's fields."""
    protocol = [
        f'tSequenceFileName = "{sequence}"',
        f"sTXSPEC.asNucleusInfo[0].lFrequency = {round(MHZ * 1e6)}",
        *("sRXSPEC.alDwellTime[0] = 500000", "alTE[0] = 30000", "alTR[0] = 2000000", *lines),
    ]
    text = f'<ParamString."SoftwareVersions">  {{ "syngo MR {software}" }}\n'
    text += "\n".join(["### ASCCONV BEGIN ###", *protocol, "### ASCCONV END ###"])
    header = struct.pack("<I", 1) + b"Config\0" + struct.pack("<I", len(text)) + text.encode()
    content = struct.pack("<I", 4 + len(header)) + header
    old = software.startswith("B")
    ending = [(np.zeros((1, 16)), {"flags": 1})] * ended
    for fids, fields in [*readouts, *ending]:
        head = bytearray(128 if old else 192)
        names = ("Lin", "Ave", "Sli", "Par", "Eco", "Phs", "Rep", "Set", "Seg", "Ida")
        counts = [fields.get(name, 0) for name in (*names, "Idb", "Idc", "Idd", "Ide", "cut")]
        flags = fields.get("flags", 0)
        struct.pack_into("<Q17H", head, 20 if old else 40, flags, *fids.shape[::-1], *counts)
        struct.pack_into("<H", head, 88 if old else 176, fields.get("free", 0))
        rows = ((bytes(head) if old else bytes(32)) + fid.astype("<c8").tobytes() for fid in fids)
        content += (b"" if old else bytes(head)) + b"".join(rows)
    table = struct.pack("<IIIIQQ", 0, 1, 0, 0, 10240, len(content)).ljust(10240, b"\0")
    return content if old else table + content


def raw(fid=FID, seqpar=f"HZPPPM={MHZ}, DELTAT=5e-4, ECHOT=30, SEQ='PRESS'", nmid=""):
    rows = "".join(f"{z.real:15.6E}{z.imag:15.6E}\n" for z in fid.conj())
    return f" $SEQPAR {seqpar}\n $END\n $NMID FMTDAT='(2E15.6)' {nmid}\n $END\n{rows}".encode()


def jmrui(fids=(FID,), **fields):
    given = {"PointsInDataset": POINTS, "DatasetsInFile": len(fids), "SamplingInterval": "5E-1"}
    given |= {"BeginTime": "0E0", "TransmitterFrequency": f"{MHZ}E6", "MagneticField": "3E0"}
    lines = ["jMRUI Data Textfile", *(f"{key}: {value}" for key, value in (given | fields).items())]
    lines += ["Signal and FFT", "sig(real)\tsig(imag)\tfft(real)\tfft(imag)"]
    for count, fid in enumerate(fids, 1):
        lines.append(f"Signal {count} out of {len(fids)} in file")
        lines += [f"{z.real:.6E}\t{z.imag:.6E}\t0E0\t0E0" for z in fid]
    return "\r\n".join(lines).encode()


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path
