<?xml version="1.0" encoding="UTF-8"?>
<!-- Gadgetron dials a running `mrs-streamer serve`.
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
      <connect address="127.0.0.1" port="9002"/>
      <configuration>
        <property name="chain" value="default"/>
        <!-- Any other property is a setting: <property name="lineshape.method" value="none"/> -->
      </configuration>
    </external>
  </stream>
</configuration>
