<?xml version="1.0" encoding="UTF-8"?>
<!-- An MCPTT server. It checks and logs each MESSAGE, and sends a receipt for those that reach its
     controlling function. Anything else just gets 200. -->
<scenario name="server">
  <recv request="OPTIONS" optional="true" next="other"/>
  <recv request="PUBLISH" optional="true" next="other"/>
  <recv request="SUBSCRIBE" optional="true" next="other"/>
  <recv request="MESSAGE">
    <action>
      <ereg search_in="hdr" header="P-Asserted-Service:" regexp="urn:urn-7:3gpp-service.ims.icsi.mcptt" assign_to="whole" check_it="true"/>
      <ereg search_in="msg" regexp="g.3gpp.icsi-ref=.urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt.;require;explicit" assign_to="whole" check_it="true"/>
      <ereg search_in="msg" regexp="^MESSAGE sip:terminating@" assign_to="terminating"/>
      <ereg search_in="body" regexp="&lt;mcptt-request-uri[ >][^/]*>([^&lt;]+)&lt;" assign_to="whole,to" check_it="true"/>
      <ereg search_in="body" regexp="&lt;alert-ind[ >][^/]*>([^&lt;]+)&lt;" assign_to="whole,alert" check_it="true"/>
      <ereg search_in="body" regexp="&lt;mcptt-calling-user-id[ >][^/]*>([^&lt;]+)&lt;" assign_to="whole,user"/>
      <ereg search_in="body" regexp="&lt;mcptt-client-id[ >][^/]*>([^&lt;]+)&lt;" assign_to="whole,client"/>
      <ereg search_in="body" regexp="&lt;alert-ind-rcvd[ >][^/]*>([^&lt;]+)&lt;" assign_to="whole,receipt"/>
      <log message="to=[$to] user=[$user] alert=[$alert] receipt=[$receipt]"/>
    </action>
  </recv>
  <send next="end" test="terminating">
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:];tag=server
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0
    ]]>
  </send>
  <send retrans="500">
    <![CDATA[
      MESSAGE sip:participating@iwf.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:server@mc.example.org>;tag=1
      To: <sip:participating@iwf.example.org>
      Call-ID: [call_id]
      CSeq: 1 MESSAGE
      Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
      Content-Type: application/vnd.3gpp.mcptt-info+xml
      Content-Length: [len]

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <mcptt-request-uri type="Normal"><mcpttURI>[$user]</mcpttURI></mcptt-request-uri>
      <alert-ind type="Normal"><mcpttBoolean>[$alert]</mcpttBoolean></alert-ind>
      <mcptt-client-id type="Normal"><mcpttString>[$client]</mcpttString></mcptt-client-id>
      <alert-ind-rcvd type="Normal"><mcpttBoolean>true</mcpttBoolean></alert-ind-rcvd>
      </mcptt-Params></mcpttinfo>
    ]]>
  </send>
  <recv response="200" next="end"/>
  <label id="other"/>
  <send>
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:];tag=server
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0
    ]]>
  </send>
  <label id="end"/>
  <nop/>
</scenario>
