<?xml version="1.0" encoding="UTF-8"?>
<!-- Gadgetron starts one process for each scan. Install mrs-streamer[gadgetron] into
     Gadgetron's Python, and set MRS_STREAMER_OUTPUT to the folder for the results.
     Copy this file into Gadgetron's config folder. -->
<configuration>
  <version>2</version>
  <readers>
    <reader><dll>gadgetron_core_readers</dll><classname>AcquisitionReader</classname></reader>
    <reader><dll>gadgetron_core_readers</dll><classname>WaveformReader</classname></reader>
  </readers>
  <writers>
    <writer><dll>gadgetron_core_writers</dll><classname>ImageWriter</classname></writer>
  </writers>
  <stream>
    <external>
      <execute name="streamer.gadgetron" target="run" type="python"/>
      <configuration>
        <property name="chain" value="default"/>
        <!-- Any other property is a setting: <property name="lineshape.method" value="none"/> -->
      </configuration>
    </external>
  </stream>
</configuration>
