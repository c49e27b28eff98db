<?xml version="1.0" encoding="UTF-8"?>
<!-- Makes the MRD header of a single-voxel scan from what mrs-streamer-map.xml has gathered.
     A protocol leaves out entries that are 0, and sum() reads those as 0. -->
<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform"
                xmlns="http://www.ismrm.org/ISMRMRD">
  <xsl:output method="xml" indent="yes"/>

  <xsl:template match="/siemens">
    <!-- The stock style sheets number an exam so, and the noise scan comes through one of them. -->
    <xsl:variable name="exam"
        select="concat(serial, '_', substring(patient, 6), '_', substring(study, 6), '_')"/>
    <xsl:variable name="name" select="translate(sequence, 'ADEKMSTV', 'adekmstv')"/>
    <ismrmrdHeader>
      <measurementInformation>
        <measurementID><xsl:value-of select="concat($exam, measurement)"/></measurementID>
        <patientPosition><xsl:value-of select="posture"/></patientPosition>
        <protocolName><xsl:value-of select="protocol"/></protocolName>
        <sequenceName><xsl:value-of select="sequence"/></sequenceName>
        <xsl:if test="noise > 0">
          <measurementDependency>
            <dependencyType>Noise</dependencyType>
            <measurementID><xsl:value-of select="concat($exam, noise)"/></measurementID>
          </measurementDependency>
        </xsl:if>
        <frameOfReferenceUID><xsl:value-of select="frame"/></frameOfReferenceUID>
      </measurementInformation>
      <acquisitionSystemInformation>
        <systemVendor><xsl:value-of select="vendor"/></systemVendor>
        <systemModel><xsl:value-of select="model"/></systemModel>
        <systemFieldStrength_T><xsl:value-of select="sum(tesla)"/></systemFieldStrength_T>
      </acquisitionSystemInformation>
      <experimentalConditions>
        <H1resonanceFrequency_Hz><xsl:value-of select="frequency"/></H1resonanceFrequency_Hz>
      </experimentalConditions>
      <encoding>
        <encodedSpace><xsl:call-template name="space"/></encodedSpace>
        <reconSpace><xsl:call-template name="space"/></reconSpace>
        <encodingLimits>
          <xsl:for-each select="averages[. > 0]">
            <average><xsl:call-template name="limits"/></average>
          </xsl:for-each>
          <xsl:for-each select="contrasts[. > 0]">
            <contrast><xsl:call-template name="limits"/></contrast>
          </xsl:for-each>
        </encodingLimits>
        <trajectory>cartesian</trajectory>
      </encoding>
      <sequenceParameters>
        <TR><xsl:value-of select="sum(tr[1]) div 1000"/></TR>
        <!-- Later entries are leftovers, except that dkd semi-LASER keeps one TE in three parts. -->
        <xsl:for-each select="te[position() = 1 or position() &lt;= ../contrasts
                                 or (position() &lt;= 3 and contains($name, 'dkd'))]">
          <TE><xsl:value-of select=". div 1000"/></TE>
        </xsl:for-each>
      </sequenceParameters>
      <userParameters>
        <xsl:for-each select="points[. > 0]">
          <userParameterLong>
            <name>SpecVectorSize</name><value><xsl:value-of select="."/></value>
          </userParameterLong>
        </xsl:for-each>
        <xsl:apply-templates select="(card | cardVB)[alFree][1]/alFree"/>
        <xsl:apply-templates select="(card | cardVB)[adFree][1]/adFree"/>
        <xsl:if test="dwell[1] > 0 and oversampling > 0">
          <xsl:call-template name="double">
            <xsl:with-param name="name" select="'SpectralWidth'"/>
            <xsl:with-param name="value" select="1000000000 div (dwell[1] * oversampling)"/>
          </xsl:call-template>
        </xsl:if>
        <xsl:if test="td[1] > 0 and (contains($name, 'svs_st') or contains($name, 'steam'))">
          <xsl:call-template name="double">
            <xsl:with-param name="name" select="'TM'"/>
            <xsl:with-param name="value" select="td[1] div 1000"/>
          </xsl:call-template>
        </xsl:if>
        <xsl:apply-templates select="voi[Thickness > 0]"/>
        <xsl:for-each select="reference[. > 0]">
          <xsl:call-template name="double">
            <xsl:with-param name="name" select="'ReferenceAmplitude'"/>
          </xsl:call-template>
        </xsl:for-each>
        <xsl:for-each select="pulses/*[name = 'ss_rf_pi_sl'][1]/volts[. > 0]">
          <xsl:call-template name="double">
            <xsl:with-param name="name" select="'RefocusingAmplitude'"/>
          </xsl:call-template>
        </xsl:for-each>
        <userParameterString>
          <name>SoftwareVersions</name><value><xsl:value-of select="software"/></value>
        </userParameterString>
        <userParameterString>
          <name>Nucleus</name><value><xsl:value-of select="nucleus"/></value>
        </userParameterString>
        <!-- Plain "off", 4, says nothing: sequences with their own suppression have it too. -->
        <xsl:if test="suppression = 1 or suppression = 32 or suppression = 64">
          <userParameterString>
            <name>WaterSaturation</name>
            <value>
              <xsl:choose>
                <xsl:when test="suppression = 64">WATER_SUPPRESSION_RF_OFF</xsl:when>
                <xsl:otherwise>WATER_SATURATION</xsl:otherwise>
              </xsl:choose>
            </value>
          </userParameterString>
        </xsl:if>
      </userParameters>
    </ismrmrdHeader>
  </xsl:template>

  <xsl:template match="voi">
    <xsl:for-each select="*[not(starts-with(name(), 'Position') or starts-with(name(), 'Table'))]">
      <xsl:call-template name="double">
        <xsl:with-param name="name" select="concat('SpecVoi', name())"/>
      </xsl:call-template>
    </xsl:for-each>
    <xsl:call-template name="double">
      <xsl:with-param name="name" select="'SpecVoiPositionSag'"/>
      <xsl:with-param name="value" select="sum(PositionSag | TableSag)"/>
    </xsl:call-template>
    <xsl:call-template name="double">
      <xsl:with-param name="name" select="'SpecVoiPositionCor'"/>
      <xsl:with-param name="value" select="sum(PositionCor | TableCor)"/>
    </xsl:call-template>
    <xsl:call-template name="double">
      <xsl:with-param name="name" select="'SpecVoiPositionTra'"/>
      <xsl:with-param name="value" select="sum(PositionTra | TableTra)"/>
    </xsl:call-template>
  </xsl:template>

  <xsl:template match="alFree | adFree">
    <xsl:if test=". != 0">
      <xsl:call-template name="double">
        <xsl:with-param name="name" select="concat('sWipMemBlock.', name(), '[', position() - 1, ']')"/>
      </xsl:call-template>
    </xsl:if>
  </xsl:template>

  <xsl:template name="space">
    <matrixSize><x><xsl:value-of select="sum(points)"/></x><y>1</y><z>1</z></matrixSize>
    <fieldOfView_mm>
      <x><xsl:value-of select="sum(voi/ReadoutFOV)"/></x>
      <y><xsl:value-of select="sum(voi/PhaseFOV)"/></y>
      <z><xsl:value-of select="sum(voi/Thickness)"/></z>
    </fieldOfView_mm>
  </xsl:template>

  <xsl:template name="limits">
    <minimum>0</minimum><maximum><xsl:value-of select=". - 1"/></maximum><center>0</center>
  </xsl:template>

  <xsl:template name="double">
    <xsl:param name="name"/>
    <xsl:param name="value" select="."/>
    <userParameterDouble>
      <name><xsl:value-of select="$name"/></name><value><xsl:value-of select="$value"/></value>
    </userParameterDouble>
  </xsl:template>
</xsl:stylesheet>
