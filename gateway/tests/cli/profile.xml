<?xml version="1.0" encoding="UTF-8"?>
<mcvideo-user-profile xmlns="urn:3gpp:ns:mcvideo:user-profile:1.0"
    xmlns:cp="urn:ietf:params:xml:ns:common-policy" XUI-URI="sip:ann@a.example" user-profile-index="1">
  <Status>true</Status>
  <Common index="1">
    <MCVideoUserID>
      <uri-entry>sip:ann@a.example</uri-entry>
      <display-name xml:lang="sv">Ann Bergström</display-name>
    </MCVideoUserID>
    <MissionCriticalOrganization>County Fire</MissionCriticalOrganization>
  </Common>
  <OnNetwork index="1">
    <MCVideoGroupInfo>
      <MCVideo-Group-ID><uri-entry>sip:fire@a.example</uri-entry></MCVideo-Group-ID>
    </MCVideoGroupInfo>
    <ImplicitAffiliations>
      <entry><uri-entry>sip:fire@a.example</uri-entry></entry>
    </ImplicitAffiliations>
  </OnNetwork>
  <cp:ruleset>
    <cp:rule id="a">
      <cp:actions>
        <allow-private-call>true</allow-private-call>
        <allow-force-auto-answer>1</allow-force-auto-answer>
        <allow-emergency-group-call>false</allow-emergency-group-call>
      </cp:actions>
    </cp:rule>
  </cp:ruleset>
</mcvideo-user-profile>
