<?xml version="1.0" encoding="UTF-8"?>
<!-- For FIRE and siemens_to_ismrmrd: the entries of a protocol that mrs-streamer-map.xsl turns into
     an MRD header. Each has a source, s, and a destination, d. For single-voxel scans only. -->
<siemens>
  <parameters>
    <!-- Which exam and measurement this is, to pair it with its noise and water. No name is read. -->
    <p><s>DICOM.DeviceSerialNumber</s> <d>siemens.serial</d></p>
    <p><s>IRIS.RECOMPOSE.PatientLOID</s> <d>siemens.patient</d></p>
    <p><s>IRIS.RECOMPOSE.StudyLOID</s> <d>siemens.study</d></p>
    <p><s>HEADER.MeasUID</s> <d>siemens.measurement</d></p>
    <p><s>YAPS.ReconMeasDependencies.2</s> <d>siemens.noise</d></p>
    <p><s>YAPS.tFrameOfReference</s> <d>siemens.frame</d></p>
    <p><s>YAPS.tPatientPosition</s> <d>siemens.posture</d></p>
    <!-- The scanner -->
    <p><s>DICOM.Manufacturer</s> <d>siemens.vendor</d></p>
    <p><s>DICOM.ManufacturersModelName</s> <d>siemens.model</d></p>
    <p><s>DICOM.SoftwareVersions</s> <d>siemens.software</d></p>
    <p><s>YAPS.flMagneticFieldStrength</s> <d>siemens.tesla</d></p>
    <p><s>DICOM.lFrequency</s> <d>siemens.frequency</d></p>
    <p><s>MEAS.sTXSPEC.asNucleusInfo.0.tNucleus</s> <d>siemens.nucleus</d></p>
    <!-- The sequence. Times are in microseconds, and the dwell time in nanoseconds. -->
    <p><s>MEAS.tSequenceFileName</s> <d>siemens.sequence</d></p>
    <p><s>MEAS.tProtocolName</s> <d>siemens.protocol</d></p>
    <p><s>MEAS.alTR</s> <d>siemens.tr</d></p>
    <p><s>MEAS.alTE</s> <d>siemens.te</d></p>
    <p><s>MEAS.alTD</s> <d>siemens.td</d></p>
    <p><s>MEAS.lContrasts</s> <d>siemens.contrasts</d></p>
    <p><s>MEAS.lAverages</s> <d>siemens.averages</d></p>
    <p><s>MEAS.sPrepPulses.ucWaterSat</s> <d>siemens.suppression</d></p>
    <p><s>MEAS.sSpecPara.lVectorSize</s> <d>siemens.points</d></p>
    <p><s>MEAS.sRXSPEC.alDwellTime</s> <d>siemens.dwell</d></p>
    <p><s>YAPS.flReadoutOSFactor</s> <d>siemens.oversampling</d></p>
    <!-- The sequence's own card, which VB spells otherwise. -->
    <p><s>MEAS.sWipMemBlock.alFree</s> <d>siemens.card.alFree</d></p>
    <p><s>MEAS.sWipMemBlock.adFree</s> <d>siemens.card.adFree</d></p>
    <p><s>MEAS.sWiPMemBlock.alFree</s> <d>siemens.cardVB.alFree</d></p>
    <p><s>MEAS.sWiPMemBlock.adFree</s> <d>siemens.cardVB.adFree</d></p>
    <!-- The voxel -->
    <p><s>MEAS.sSpecPara.sVoI.dReadoutFOV</s> <d>siemens.voi.ReadoutFOV</d></p>
    <p><s>MEAS.sSpecPara.sVoI.dPhaseFOV</s> <d>siemens.voi.PhaseFOV</d></p>
    <p><s>MEAS.sSpecPara.sVoI.dThickness</s> <d>siemens.voi.Thickness</d></p>
    <p><s>MEAS.sSpecPara.sVoI.dInPlaneRot</s> <d>siemens.voi.InPlaneRot</d></p>
    <p><s>MEAS.sSpecPara.sVoI.sPosition.dSag</s> <d>siemens.voi.PositionSag</d></p>
    <p><s>MEAS.sSpecPara.sVoI.sPosition.dCor</s> <d>siemens.voi.PositionCor</d></p>
    <p><s>MEAS.sSpecPara.sVoI.sPosition.dTra</s> <d>siemens.voi.PositionTra</d></p>
    <p><s>MEAS.sSpecPara.sVoI.sNormal.dSag</s> <d>siemens.voi.NormalSag</d></p>
    <p><s>MEAS.sSpecPara.sVoI.sNormal.dCor</s> <d>siemens.voi.NormalCor</d></p>
    <p><s>MEAS.sSpecPara.sVoI.sNormal.dTra</s> <d>siemens.voi.NormalTra</d></p>
    <p><s>MEAS.lScanRegionPosSag</s> <d>siemens.voi.TableSag</d></p>
    <p><s>MEAS.lScanRegionPosCor</s> <d>siemens.voi.TableCor</d></p>
    <p><s>MEAS.lScanRegionPosTra</s> <d>siemens.voi.TableTra</d></p>
    <!-- The pulses. The ratio of two voltages gives the length of a refocusing pulse. -->
    <p><s>MEAS.sTXSPEC.asNucleusInfo.0.flReferenceAmplitude</s> <d>siemens.reference</d></p>
    <p><s>MEAS.sTXSPEC.aRFPULSE.0.tName</s> <d>siemens.pulses.p0.name</d></p>
    <p><s>MEAS.sTXSPEC.aRFPULSE.0.flAmplitude</s> <d>siemens.pulses.p0.volts</d></p>
    <p><s>MEAS.sTXSPEC.aRFPULSE.1.tName</s> <d>siemens.pulses.p1.name</d></p>
    <p><s>MEAS.sTXSPEC.aRFPULSE.1.flAmplitude</s> <d>siemens.pulses.p1.volts</d></p>
    <p><s>MEAS.sTXSPEC.aRFPULSE.2.tName</s> <d>siemens.pulses.p2.name</d></p>
    <p><s>MEAS.sTXSPEC.aRFPULSE.2.flAmplitude</s> <d>siemens.pulses.p2.volts</d></p>
    <p><s>MEAS.sTXSPEC.aRFPULSE.3.tName</s> <d>siemens.pulses.p3.name</d></p>
    <p><s>MEAS.sTXSPEC.aRFPULSE.3.flAmplitude</s> <d>siemens.pulses.p3.volts</d></p>
    <p><s>MEAS.sTXSPEC.aRFPULSE.4.tName</s> <d>siemens.pulses.p4.name</d></p>
    <p><s>MEAS.sTXSPEC.aRFPULSE.4.flAmplitude</s> <d>siemens.pulses.p4.volts</d></p>
    <p><s>MEAS.sTXSPEC.aRFPULSE.5.tName</s> <d>siemens.pulses.p5.name</d></p>
    <p><s>MEAS.sTXSPEC.aRFPULSE.5.flAmplitude</s> <d>siemens.pulses.p5.volts</d></p>
    <p><s>MEAS.sTXSPEC.aRFPULSE.6.tName</s> <d>siemens.pulses.p6.name</d></p>
    <p><s>MEAS.sTXSPEC.aRFPULSE.6.flAmplitude</s> <d>siemens.pulses.p6.volts</d></p>
    <p><s>MEAS.sTXSPEC.aRFPULSE.7.tName</s> <d>siemens.pulses.p7.name</d></p>
    <p><s>MEAS.sTXSPEC.aRFPULSE.7.flAmplitude</s> <d>siemens.pulses.p7.volts</d></p>
    <p><s>MEAS.sTXSPEC.aRFPULSE.8.tName</s> <d>siemens.pulses.p8.name</d></p>
    <p><s>MEAS.sTXSPEC.aRFPULSE.8.flAmplitude</s> <d>siemens.pulses.p8.volts</d></p>
    <p><s>MEAS.sTXSPEC.aRFPULSE.9.tName</s> <d>siemens.pulses.p9.name</d></p>
    <p><s>MEAS.sTXSPEC.aRFPULSE.9.flAmplitude</s> <d>siemens.pulses.p9.volts</d></p>
    <p><s>MEAS.sTXSPEC.aRFPULSE.10.tName</s> <d>siemens.pulses.p10.name</d></p>
    <p><s>MEAS.sTXSPEC.aRFPULSE.10.flAmplitude</s> <d>siemens.pulses.p10.volts</d></p>
    <p><s>MEAS.sTXSPEC.aRFPULSE.11.tName</s> <d>siemens.pulses.p11.name</d></p>
    <p><s>MEAS.sTXSPEC.aRFPULSE.11.flAmplitude</s> <d>siemens.pulses.p11.volts</d></p>
  </parameters>
</siemens>
