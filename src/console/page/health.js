// The health of links, peers, webhooks and the store: briefly at the foot, and in full in a tab.

import { byId, element, setLines, setText } from "./dom.js";
import { state } from "./state.js";
import * as words from "./words.js";

const STATES = { up: ["good", "up"], starting: ["waiting", "starting"], down: ["bad", "DOWN"], deaf: ["warn", "DEAF"] };

export function showHealth() {
  const { status } = state;
  if (!status) return;
  const parts = partsOf(status).map((part) => {
    const known = part.state === "up" && part.fault ? ["warn", "impaired"] : STATES[part.state];
    const [tone, word] = state.connection === "live" ? known : ["waiting", "unknown"];
    return { ...part, tone, word };
  });
  // Faults first, because a large site's row does not fit.
  const worstFirst = [...parts].sort((a, b) => (a.tone === "good") - (b.tone === "good"));
  setLines(byId("chips"), worstFirst.map(({ tone, name, word }) => words.marked(tone, `${name} ${word}`)));

  const table = byId("parts");
  while (table.children.length > parts.length) table.lastChild.remove();
  parts.forEach(({ tone, word, name, detail }, index) => {
    const row = table.children[index] ?? table.appendChild(element("tr"));
    setLines(row, [words.marked(tone, word), { text: name }, { text: detail }], "td");
  });
  setLines(byId("faults"), status.faults.map((text) => ({ text })));
  setText(byId("fault-count"), status.faults.length > 0 ? `(${words.count(status.faults.length, "fault")})` : "");
  const radios = `${words.count(status.radios, "radio")} heard`;
  setText(byId("about"), `iwf ${status.version}, running since ${words.dateAndClock(status.started_at)}. ${radios}.`);
}

function partsOf({ links, peers, webhooks, store, set }) {
  const place = set ? `, shared by the set ${set.name}. This is ${set.node}: ${set.role}` : "";
  return [
    ...links.map((link) => ({
      ...link,
      detail: `Link, ${link.kind}: ${words.count(link.frames, "frame")}, ${link.rejected} rejected`,
    })),
    ...peers.map((peer) => ({ ...peer, detail: `MCPTT peer at ${peer.address}` })),
    ...webhooks.map((webhook) => ({
      ...webhook,
      name: `webhook ${webhook.number}`,
      detail: `${webhook.origin}: ${webhook.delivered} delivered, ${webhook.waiting} waiting`,
    })),
    { name: "store", state: store.fault ? "down" : "up", detail: `Alerts and the audit trail${place}` },
  ];
}
