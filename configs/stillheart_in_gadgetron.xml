<?xml version="1.0" encoding="UTF-8"?>
<!-- For a real Gadgetron: copy this file into its config folder, and start `stillheart serve` on the port below. -->
<configuration>
  <version>2</version>
  <!-- Gadgetron loads no readers or writers for its client unless they are listed. -->
  <readers>
    <reader><dll>gadgetron_core_readers</dll><classname>AcquisitionReader</classname></reader>
    <reader><dll>gadgetron_core_readers</dll><classname>WaveformReader</classname></reader>
  </readers>
  <writers>
    <writer><dll>gadgetron_core_writers</dll><classname>ImageWriter</classname></writer>
  </writers>
  <stream>
    <external>
      <connect address="127.0.0.1" port="9012"/>
      <configuration>
        <chain>whole_heart</chain>
        <set name="image_output.slices" value="false"/>
      </configuration>
    </external>
  </stream>
</configuration>
