<?xml version="1.0" encoding="UTF-8"?>
<!-- A group document (TS 24.481 7.2), with the parts that the gateway reads. -->
<group xmlns="urn:oma:xml:poc:list-service"
       xmlns:policy="urn:ietf:params:xml:ns:common-policy"
       xmlns:mcptt="urn:3gpp:ns:mcpttGroupInfo:1.0">
  <list-service uri="sip:quarry@iwf.example.org">
    <display-name>Dale Quarry</display-name>
    <list>
      <entry uri="sip:shotfirer@mc.example.org"/>
      <entry uri="sip:console-1@iwf.example.org"/>
    </list>
    <policy:ruleset>
      <policy:rule id="emergency">
        <policy:actions>
          <!-- A flag that is left out is false. -->
          <mcptt:allow-MCPTT-emergency-alert>true</mcptt:allow-MCPTT-emergency-alert>
          <mcptt:allow-MCPTT-emergency-call>true</mcptt:allow-MCPTT-emergency-call>
        </policy:actions>
      </policy:rule>
    </policy:ruleset>
    <!-- false makes it a chat group. -->
    <mcptt:on-network-invite-members>false</mcptt:on-network-invite-members>
    <mcptt:on-network-maximum-duration>PT20M</mcptt:on-network-maximum-duration>
    <mcptt:forbidden-deaffiliation-if-last-FAs>
      <mcptt:entry><mcptt:uri-entry>sip:blast-warden@mc.example.org</mcptt:uri-entry></mcptt:entry>
    </mcptt:forbidden-deaffiliation-if-last-FAs>
    <!-- 54.07 to 54.08 north, 2.03 to 2.05 west, coded by TS 23.032 6.1. -->
    <mcptt:mandatory-geographic-area>
      <mcptt:PolygonArea>
        <mcptt:Corner><mcptt:Longitude>16681679</mcptt:Longitude><mcptt:Latitude>5039689</mcptt:Latitude></mcptt:Corner>
        <mcptt:Corner><mcptt:Longitude>16682611</mcptt:Longitude><mcptt:Latitude>5039689</mcptt:Latitude></mcptt:Corner>
        <mcptt:Corner><mcptt:Longitude>16682611</mcptt:Longitude><mcptt:Latitude>5040621</mcptt:Latitude></mcptt:Corner>
        <mcptt:Corner><mcptt:Longitude>16681679</mcptt:Longitude><mcptt:Latitude>5040621</mcptt:Latitude></mcptt:Corner>
      </mcptt:PolygonArea>
    </mcptt:mandatory-geographic-area>
  </list-service>
</group>
