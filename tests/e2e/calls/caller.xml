<?xml version="1.0" encoding="UTF-8"?>
<!-- Makes an emergency call with an alert, logs what a re-INVITE says, and hangs up. -->
<scenario name="caller">
  <send retrans="500">
    <![CDATA[
      INVITE sip:controlling@iwf.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:originating@city.example.org>;tag=caller
      To: <sip:controlling@iwf.example.org>
      Call-ID: [call_id]
      CSeq: 1 INVITE
      Contact: <sip:member@[local_ip]:[local_port];transport=[transport]>
      Accept-Contact: *;+g.3gpp.mcptt;require;explicit
      Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
      Resource-Priority: mcpttp.15
      Supported: timer
      Content-Type: multipart/mixed;boundary=next
      Content-Length: [len]

      --next
      Content-Type: application/sdp

      v=0
      o=- 1 1 IN IP4 [local_ip]
      s=-
      c=IN IP4 [media_ip]
      t=0 0
      m=audio [media_port] RTP/AVP 96
      a=rtpmap:96 AMR-WB/16000/1
      m=application 16002 udp MCPTT

      --next
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <session-type>prearranged</session-type>
      <mcptt-request-uri><mcpttURI>sip:tg-42@iwf.example.org</mcpttURI></mcptt-request-uri>
      <mcptt-calling-user-id><mcpttURI>sip:dave@city.example.org</mcpttURI></mcptt-calling-user-id>
      <emergency-ind><mcpttBoolean>true</mcpttBoolean></emergency-ind>
      <alert-ind><mcpttBoolean>true</mcpttBoolean></alert-ind>
      </mcptt-Params></mcpttinfo>
      --next--
    ]]>
  </send>
  <recv response="100" optional="true"/>
  <recv response="200" rrs="true">
    <action>
      <ereg search_in="hdr" header="To:" regexp="tag=([0-9a-z]+)" check_it="true" assign_to="whole,tag"/>
      <ereg search_in="hdr" header="Contact:" regexp="isfocus" check_it="true" assign_to="whole"/>
    </action>
  </recv>
  <send>
    <![CDATA[
      ACK [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:originating@city.example.org>;tag=caller
      To: <sip:controlling@iwf.example.org>;tag=[$tag]
      Call-ID: [call_id]
      CSeq: 1 ACK
      Content-Length: 0
    ]]>
  </send>
  <recv request="INVITE">
    <action>
      <ereg search_in="hdr" header="Resource-Priority:" regexp="mcptt.*[0-9]" assign_to="priority"/>
      <ereg search_in="body" regexp="emergency-ind[^/]*>(true|false)" assign_to="whole,emergency"/>
      <ereg search_in="body" regexp="alert-ind[^/]*>(true|false)" assign_to="whole,alert"/>
      <log message="re-INVITE [$priority] emergency=[$emergency] alert=[$alert]"/>
    </action>
  </recv>
  <send retrans="500">
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:]
      [last_Call-ID:]
      [last_CSeq:]
      Contact: <sip:member@[local_ip]:[local_port];transport=[transport]>
      Content-Type: application/sdp
      Content-Length: [len]

      v=0
      o=- 1 1 IN IP4 [local_ip]
      s=-
      c=IN IP4 [media_ip]
      t=0 0
      m=audio [media_port] RTP/AVP 96
      a=rtpmap:96 AMR-WB/16000/1
      m=application 16002 udp MCPTT
    ]]>
  </send>
  <recv request="ACK"/>
  <send retrans="500">
    <![CDATA[
      BYE [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:originating@city.example.org>;tag=caller
      To: <sip:controlling@iwf.example.org>;tag=[$tag]
      Call-ID: [call_id]
      CSeq: 2 BYE
      Content-Length: 0
    ]]>
  </send>
  <recv response="200"/>
  <Reference variables="whole"/>
</scenario>
