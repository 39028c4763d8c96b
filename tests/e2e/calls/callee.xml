<?xml version="1.0" encoding="UTF-8"?>
<!-- Answers an INVITE and then a re-INVITE, and logs what each says. -->
<scenario name="callee">
  <recv request="INVITE">
    <action>
      <ereg search_in="hdr" header="Resource-Priority:" regexp="mcptt.*[0-9]" assign_to="priority1"/>
      <ereg search_in="body" regexp="emergency-ind[^/]*>(true|false)" assign_to="whole,emergency1"/>
      <ereg search_in="body" regexp="alert-ind[^/]*>(true|false)" assign_to="whole,alert1"/>
      <log message="INVITE [$priority1] emergency=[$emergency1] alert=[$alert1]"/>
    </action>
  </recv>
  <send retrans="500">
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:];tag=callee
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
  <recv request="ACK">
    <action>
      <log message="ACK"/>
    </action>
  </recv>
  <recv request="INVITE">
    <action>
      <ereg search_in="hdr" header="Resource-Priority:" regexp="mcptt.*[0-9]" assign_to="priority2"/>
      <ereg search_in="body" regexp="emergency-ind[^/]*>(true|false)" assign_to="whole,emergency2"/>
      <ereg search_in="body" regexp="alert-ind[^/]*>(true|false)" assign_to="whole,alert2"/>
      <log message="re-INVITE [$priority2] emergency=[$emergency2] alert=[$alert2]"/>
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
  <Reference variables="whole"/>
</scenario>
