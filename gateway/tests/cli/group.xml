<?xml version="1.0" encoding="UTF-8"?>
<group xmlns="urn:oma:xml:poc:list-service" xmlns:cp="urn:ietf:params:xml:ns:common-policy"
    xmlns:x="urn:oma:xml:xdm:extensions" xmlns:gi="urn:3gpp:ns:mcpttGroupInfo:1.0">
  <list-service uri="sip:fire@a.example">
    <display-name xml:lang="de">Feuerwehr Süd</display-name>
    <list>
      <entry uri="sip:ann@a.example">
        <gi:user-priority>9</gi:user-priority>
        <gi:mcvideo-on-network-required/>
      </entry>
      <entry uri="sip:ben@a.example"><display-name>Ben</display-name></entry>
    </list>
    <cp:ruleset>
      <cp:rule id="members">
        <cp:conditions><is-list-member/></cp:conditions>
        <cp:actions>
          <allow-initiate-conference>true</allow-initiate-conference>
          <join-handling>true</join-handling>
          <gi:mcvideo-allow-emergency-call>true</gi:mcvideo-allow-emergency-call>
        </cp:actions>
      </cp:rule>
    </cp:ruleset>
    <x:supported-services>
      <x:service enabler="urn:urn-7:3gpp-service.ims.icsi.mcvideo"/>
    </x:supported-services>
    <gi:mcvideo-on-network-invite-members>true</gi:mcvideo-on-network-invite-members>
    <gi:mcvideo-maximum-simultaneous-mcvideo-transmitting-group-members>4</gi:mcvideo-maximum-simultaneous-mcvideo-transmitting-group-members>
    <gi:mcvideo-on-network-maximum-duration>PT10M</gi:mcvideo-on-network-maximum-duration>
  </list-service>
</group>
