// The bar that says in one line how things stand, and the alarm that goes with it.

import { isBlocked, sound } from "./alarm.js";
import { byId, setText } from "./dom.js";
import { changed, mayAct, now, state, unacknowledged } from "./state.js";
import * as words from "./words.js";

const MARKS = { waiting: "…", calm: "✓", open: "●", fault: "!", alarm: "▲", lost: "✕" };
const LOST = "lost";

/** The reasons for a sound that someone who cannot acknowledge has silenced at this desk. */
let silenced = new Set();

byId("silence").addEventListener("click", () => {
  silenced = new Set(reasonsToSound());
  changed();
});

const isLost = () => state.connection === "lost" || (state.connection === "signed-out" && state.heardAt !== null);

function reasonsToSound() {
  const emergencies = unacknowledged().map((alert) => `${alert.id}/${alert.emergencies}`);
  return isLost() ? [...emergencies, LOST] : emergencies;
}

export function showSituation() {
  const maySilence = isLost() || (state.session !== null && !mayAct());
  const reasons = reasonsToSound();
  silenced = new Set(maySilence ? reasons.filter((reason) => silenced.has(reason)) : []);
  const [reason] = reasons.filter((reason) => !silenced.has(reason));
  sound(reason ? (reason === LOST ? "lost" : "emergency") : null);

  const [level, headline, subline] = describe();
  byId("situation").dataset.level = level;
  setText(byId("situation-mark"), MARKS[level]);
  setText(byId("headline"), headline);
  setText(byId("subline"), subline);
  setText(byId("clock"), words.clock(now()));
  byId("silence").hidden = !(maySilence && reason);
  byId("show-next").hidden = level !== "alarm";
  byId("sound-blocked").hidden = !isBlocked();
  document.body.toggleAttribute("data-lost", isLost());
  document.title = `${MARKS[level]} ${headline}`;
}

const names = (alerts) => alerts.slice(0, 10).map(words.name).join(" · ");
const isUndelivered = (alert) => ["refused", "unroutable"].includes(alert.state) || alert.escalated === "unconfirmed";

function describe() {
  const { connection, heardAt, open, status } = state;
  if (connection === "connecting") return ["waiting", "Connecting to the gateway", ""];
  if (connection === "signed-out") return [isLost() ? "lost" : "waiting", "Not signed in", "New alerts will not show."];
  if (connection === "lost") {
    const since = heardAt === null ? "" : ` Last contact ${words.clock(heardAt)}.`;
    return ["lost", "GATEWAY LOST", `New alerts will not show.${since} Trying again.`];
  }
  if (status.set?.role === "standby") {
    const active = status.set.active ?? "another gateway";
    return ["fault", `STANDBY: ${active} is active`, "Alerts do not show here. Use the active gateway's console."];
  }
  const waiting = unacknowledged();
  if (waiting.length > 0) {
    const headline = waiting.length === 1 ? "1 NEW EMERGENCY" : `${waiting.length} NEW EMERGENCIES`;
    return ["alarm", headline, `Not acknowledged: ${names(waiting)}`];
  }
  const headline = open.size === 0 ? "No open alerts" : `${words.count(open.size, "open alert")}, acknowledged`;
  const undelivered = [...open.values()].filter(isUndelivered);
  if (undelivered.length > 0) return ["fault", headline, `NOT delivered: ${names(undelivered)}`];
  if (status.faults.length > 0) {
    return ["fault", headline, `${words.count(status.faults.length, "fault")}: ${status.faults[0]}`];
  }
  return [open.size === 0 ? "calm" : "open", headline, "Connected. The gateway reports no faults."];
}
