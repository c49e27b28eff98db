<?xml version="1.0" encoding="UTF-8"?>
<!-- Copy to %CustomerIceProgs%\, beside a copy of FIRE's spectroscopy .ipr named mrs-streamer.ipr.
     Not tried on a scanner. The anchors depend on the software version: take them from the
     spectroscopy workflow that came with your FIRE. -->
<OpenReconConfiguration xmlns="OpenRecon">
  <Marshal>
    <Anchor>Flags</Anchor>
    <IniFile>%CustomerIceProgs%\fire\mrs-streamer.ini</IniFile>
    <!-- The chain's name. -->
    <Config>svs</Config>
    <LocalConfig/>
    <!-- Optionally a file such as {"parameters": {"basis.te1_ms": 11}}. -->
    <JsonConfig/>
    <!-- From config/siemens. FIRE's own do not pass on where the voxel lies. -->
    <ParameterMap>%CustomerIceProgs%\fire\mrs-streamer-map.xml</ParameterMap>
    <XslStylesheet>%CustomerIceProgs%\fire\mrs-streamer-map.xsl</XslStylesheet>
    <SendWaveformData>false</SendWaveformData>
    <WaitingIntervalForStartOnMarsInSeconds>1.0</WaitingIntervalForStartOnMarsInSeconds>
    <ConnectionTimeOut>3.0</ConnectionTimeOut>
    <ConnectionRetryLimit>10</ConnectionRetryLimit>
    <!-- The adjustments bring the noise scan that weights the coils. -->
    <QueryDependencyStatus>false</QueryDependencyStatus>
    <SendDependentData>true</SendDependentData>
    <AdjParameterMap>%CustomerIceProgs%\fire\wip_070_fire_IsmrmrdParameterMap_Siemens.xml</AdjParameterMap>
    <AdjXslStylesheet>%CustomerIceProgs%\fire\wip_070_fire_IsmrmrdParameterMap_Siemens.xsl</AdjXslStylesheet>
    <AdjConfig>default_measurement_dependencies.xml</AdjConfig>
    <InitiateConnection>auto</InitiateConnection>
  </Marshal>
  <RawEmitter>
    <Anchor>OpenReconMarshal</Anchor>
    <!-- The data also go on to the scanner's own processing. -->
    <PassOnData>true</PassOnData>
    <!-- Compression is lossy, so it is off. -->
    <CompressionPrecision>0</CompressionPrecision>
    <CompressionTolerance>0.0</CompressionTolerance>
    <ParseTrajectory>false</ParseTrajectory>
  </RawEmitter>
  <ImageEmitter>
    <Anchor>none</Anchor>
  </ImageEmitter>
  <Injector>
    <Anchor>MiniHeadFillDecorator</Anchor>
    <UseIceFillingMiniHeader>true</UseIceFillingMiniHeader>
  </Injector>
  <Configurator>
    <!-- We whiten the noise ourselves, and find the echo among the unaltered samples. -->
    <DisableSystemNoiseAdjust>true</DisableSystemNoiseAdjust>
    <DisableMDHCutoffZeroing>true</DisableMDHCutoffZeroing>
  </Configurator>
</OpenReconConfiguration>
