<?xml version="1.0" encoding="UTF-8"?>
<!-- A user profile (TS 24.484 8.3), with the parts that the gateway reads. -->
<mcptt-user-profile xmlns="urn:3gpp:mcptt:user-profile:1.0"
                    xmlns:policy="urn:ietf:params:xml:ns:common-policy"
                    XUI-URI="sip:shotfirer@mc.example.org" user-profile-index="1">
  <Status>true</Status>
  <Common index="1">
    <UserAlias>
      <alias-entry index="1">Shotfirer</alias-entry>
    </UserAlias>
    <MCPTTUserID>
      <uri-entry>sip:shotfirer@mc.example.org</uri-entry>
    </MCPTTUserID>
    <MCPTT-group-call>
      <!-- DedicatedGroup: this user may alert only this group. -->
      <EmergencyAlert>
        <entry entry-info="DedicatedGroup">
          <uri-entry>sip:quarry@iwf.example.org</uri-entry>
        </entry>
      </EmergencyAlert>
    </MCPTT-group-call>
    <MissionCriticalOrganization>Dale Quarry</MissionCriticalOrganization>
  </Common>
  <OnNetwork index="1">
    <MaxAffiliationsN2>8</MaxAffiliationsN2>
  </OnNetwork>
  <policy:ruleset>
    <policy:rule id="emergency">
      <policy:actions>
        <allow-activate-emergency-alert>true</allow-activate-emergency-alert>
        <allow-cancel-emergency-alert>false</allow-cancel-emergency-alert>
      </policy:actions>
    </policy:rule>
  </policy:ruleset>
</mcptt-user-profile>
