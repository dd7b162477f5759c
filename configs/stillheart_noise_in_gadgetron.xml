<?xml version="1.0" encoding="UTF-8"?>
<!-- For a real Gadgetron: save this as its default_measurement_dependencies.xml. Both then get each noise scan. -->
<configuration>
  <version>2</version>
  <readers>
    <reader><dll>gadgetron_core_readers</dll><classname>AcquisitionReader</classname></reader>
    <reader><dll>gadgetron_core_readers</dll><classname>WaveformReader</classname></reader>
  </readers>
  <stream>
    <parallel>
      <branch><dll>gadgetron_core_parallel</dll><classname>AcquisitionFanout</classname></branch>
      <stream key="gadgetron">
        <gadget><dll>gadgetron_mricore</dll><classname>NoiseAdjustGadget</classname></gadget>
      </stream>
      <stream key="stillheart">
        <external>
          <connect address="127.0.0.1" port="9012"/>
          <configuration><chain>default_measurement_dependencies</chain></configuration>
        </external>
      </stream>
      <merge><dll>gadgetron_core_parallel</dll><classname>UnorderedMerge</classname></merge>
    </parallel>
  </stream>
</configuration>
