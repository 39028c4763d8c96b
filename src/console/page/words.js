// How alerts are put into words. Every state has a word and a shape as well as a colour.

const CAUSES = {
  alarm: "Emergency button",
  call: "Emergency call",
  "man-down": "MAN DOWN",
  position: "Emergency position report",
  area: "Entered an alert area",
  mcptt: "MCPTT alert",
  operator: "Raised by an operator",
};
const TECHNOLOGIES = { dmr: "DMR", p25: "P25", tetra: "TETRA", mdc: "MDC", fleetsync: "FleetSync" };
const MARKS = { good: "✓", waiting: "○", warn: "!", bad: "✕" };

export const marked = (tone, text) => ({ tone, text: `${MARKS[tone]} ${text}` });
export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** `bob` of `sip:bob@mc.example.org`. */
export const short = (uri) => uri.replace(/^\w+:/, "").replace(/@.*/, "");

const radioName = ({ technology, unit }) => `${TECHNOLOGIES[technology] ?? technology} ${unit}`;

/** Without the characters that would reverse the text around an alias. */
export function name(alert) {
  const alias = alert.alias?.replace(/[\u202a-\u202e\u2066-\u2069]/g, "").trim();
  return alias || (alert.radio ? radioName(alert.radio) : short(alert.user));
}

export const cause = (alert) => CAUSES[alert.cause] ?? alert.cause;

export function identity({ user, radio, organization }) {
  return [radio && radioName(radio), organization, user].filter(Boolean);
}

export function group({ radio, peer }, groupName) {
  const talkgroup = radio?.talkgroup === undefined ? null : `talkgroup ${radio.talkgroup}`;
  const via = radio?.link ?? peer;
  return [groupName ?? "None", talkgroup, via && `via ${via}`].filter(Boolean);
}

export function position(alert, now) {
  if (alert.lat === undefined) return ["Not known"];
  const fix = alert.track.at(-1);
  const accuracy = fix.accuracy_m === undefined ? "" : ` ±${Math.round(fix.accuracy_m)} m`;
  const age = duration(now - Date.parse(fix.at));
  return [`${alert.lat.toFixed(5)}, ${alert.lon.toFixed(5)}${accuracy}`, `${age} ago`];
}

export function duration(milliseconds) {
  const seconds = Math.max(0, Math.floor(milliseconds / 1000));
  const [minutes, hours] = [Math.floor(seconds / 60), Math.floor(seconds / 3600)];
  if (seconds < 60) return `${seconds} s`;
  if (minutes < 60) return `${minutes} min ${String(seconds % 60).padStart(2, "0")} s`;
  return hours < 48 ? `${hours} h ${minutes % 60} min` : `${Math.floor(hours / 24)} days`;
}

const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const DATE = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });

export const clock = (time) => CLOCK.format(new Date(time));
export const dateAndClock = (time) => `${DATE.format(new Date(time))} ${clock(time)}`;

export function standing(alert) {
  if (alert.state === "cancelled") return `■ Cancelled by ${short(alert.cancelled_by ?? "someone")}`;
  const escalated = alert.escalated ? " · ESCALATED" : "";
  const { acknowledged, emergencies } = alert;
  if (acknowledged) return `● Acknowledged by ${acknowledged.by} at ${clock(acknowledged.at)}${escalated}`;
  return `▲ ${emergencies > 1 ? `EMERGENCY AGAIN (${emergencies})` : "NEW EMERGENCY"}${escalated}`;
}

/** How far the alert has got, step by step. */
export function delivery(alert, isStoreFailing) {
  const { state, members } = alert;
  const step = (isDone, done, pending) => (isDone ? marked("good", done) : marked("waiting", pending));
  if (state === "cancelling" || state === "cancelled") {
    return [marked("good", "Cancel requested"), step(state === "cancelled", "Closed", "Not closed yet")];
  }
  const steps = [isStoreFailing ? marked("warn", "Store failing") : marked("good", "Stored")];
  if (state === "received") steps.push(marked("good", "Received"));
  else if (state === "unroutable") steps.push(marked("bad", "Not sent"));
  else {
    steps.push(step(state !== "stored", "Sent", "Sending"));
    steps.push(state === "refused" ? marked("bad", "Refused") : step(state === "confirmed", "Confirmed", "Not confirmed"));
  }
  if (members.total > 0) {
    const reached = `${members.reached} of ${count(members.total, "member")}`;
    steps.push(step(members.reached >= members.total, reached, reached));
  }
  const awaitsAnswer = alert.radio && ["alarm", "man-down"].includes(alert.cause);
  if (alert.radio_acknowledged || awaitsAnswer) {
    steps.push(step(alert.radio_acknowledged, "Radio acknowledged", "Radio not acknowledged"));
  }
  return steps;
}

function refusal({ status, reason, warning }) {
  return `${reason} (${status}${warning && !reason.includes(warning) ? `, ${warning}` : ""})`;
}

/** The one thing about its delivery that a dispatcher must know. */
export function outcome(alert) {
  const { state, last_failure: failure } = alert;
  const why = failure ? `: ${failure}` : "";
  if (state === "cancelled") return { text: alert.note ?? "The alert is closed." };
  if (state === "cancelling") return { tone: "warn", text: `The cancel has not been confirmed yet${why}.` };
  if (alert.cancel_refusal) return { tone: "bad", text: `The cancel was refused: ${refusal(alert.cancel_refusal)}.` };
  if (state === "refused") return { tone: "bad", text: `MCPTT users were NOT told: ${refusal(alert.refusal)}.` };
  if (state === "unroutable") return { tone: "bad", text: "MCPTT users were NOT told: this radio has no group." };
  if (state === "received") return { tone: "waiting", text: `It came from the MCPTT system ${alert.peer}.` };
  if (state === "confirmed") return { tone: "waiting", text: "Delivery is confirmed." };
  if (failure || alert.escalated) return { tone: "warn", text: `NOT confirmed, still trying${why}.` };
  return { tone: "waiting", text: "Waiting for confirmation." };
}
