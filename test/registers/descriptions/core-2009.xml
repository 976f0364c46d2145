<?xml version="1.0" encoding="UTF-8"?>
<spirit:component xmlns:spirit="http://www.spiritconsortium.org/XMLSchema/SPIRIT/1685-2009">
  <spirit:name>core</spirit:name>
  <spirit:memoryMaps>
    <spirit:memoryMap>
      <spirit:name>s_axi</spirit:name>
      <spirit:addressBlock>
        <spirit:name>regs</spirit:name>
        <spirit:baseAddress>0</spirit:baseAddress>
        <spirit:range>4K</spirit:range>
        <spirit:width>32</spirit:width>
        <spirit:register>
          <spirit:name>gain</spirit:name>
          <spirit:addressOffset>#20</spirit:addressOffset>
          <spirit:size>32</spirit:size>
          <spirit:reset><spirit:value>0x180</spirit:value><spirit:mask>0xff</spirit:mask></spirit:reset>
          <spirit:field>
            <spirit:name>Left Side</spirit:name>
            <spirit:bitOffset>8</spirit:bitOffset>
            <spirit:bitWidth>8</spirit:bitWidth>
          </spirit:field>
        </spirit:register>
      </spirit:addressBlock>
    </spirit:memoryMap>
  </spirit:memoryMaps>
</spirit:component>
