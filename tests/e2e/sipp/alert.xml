<?xml version="1.0" encoding="UTF-8"?>
<!-- The user raises or cancels an alert on the gateway's group, and the answer is logged. -->
<scenario name="alert">
  <send retrans="500">
    <![CDATA[
      MESSAGE sip:controlling@iwf.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:server@mc.example.org>;tag=1
      To: <sip:controlling@iwf.example.org>
      Call-ID: [call_id]
      CSeq: 1 MESSAGE
      Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
      Content-Type: application/vnd.3gpp.mcptt-info+xml
      Content-Length: [len]

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <mcptt-request-uri type="Normal"><mcpttURI>sip:tg-42@iwf.example.org</mcpttURI></mcptt-request-uri>
      <mcptt-calling-user-id type="Normal"><mcpttURI>[user]</mcpttURI></mcptt-calling-user-id>
      <alert-ind type="Normal"><mcpttBoolean>[alert]</mcpttBoolean></alert-ind>
      <mcptt-client-id type="Normal"><mcpttString>urn:uuid:1</mcpttString></mcptt-client-id>
      </mcptt-Params></mcpttinfo>
    ]]>
  </send>
  <recv response="200" optional="true" next="done">
    <action><log message="200"/></action>
  </recv>
  <recv response="403">
    <action>
      <ereg search_in="hdr" header="Warning:" regexp="&quot;([0-9]{3}) " assign_to="whole,warning"/>
      <ereg search_in="body" regexp="&lt;alert-ind[ >][^/]*>([^&lt;]+)&lt;" assign_to="whole,alert"/>
      <log message="403 warning=[$warning] alert=[$alert]"/>
    </action>
  </recv>
  <label id="done"/>
  <nop/>
</scenario>
