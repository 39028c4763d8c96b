<?xml version="1.0" encoding="UTF-8"?>
<!-- The user affiliates to the gateway's group. -->
<scenario name="publish">
  <send retrans="500">
    <![CDATA[
      PUBLISH sip:controlling@iwf.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:server@mc.example.org>;tag=1
      To: <sip:controlling@iwf.example.org>
      Call-ID: [call_id]
      CSeq: 1 PUBLISH
      Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
      Event: presence
      Expires: 4294967295
      Content-Type: multipart/mixed;boundary=next
      Content-Length: [len]

      --next
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <mcptt-request-uri type="Normal"><mcpttURI>sip:tg-42@iwf.example.org</mcpttURI></mcptt-request-uri>
      <mcptt-calling-user-id type="Normal"><mcpttURI>[user]</mcpttURI></mcptt-calling-user-id>
      </mcptt-Params></mcpttinfo>
      --next
      Content-Type: application/pidf+xml

      <presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="sip:tg-42@iwf.example.org">
      <tuple id="[user]"><status><m:affiliation client="urn:uuid:1"/></status></tuple>
      </presence>
      --next--
    ]]>
  </send>
  <recv response="200">
    <action><log message="200"/></action>
  </recv>
</scenario>
