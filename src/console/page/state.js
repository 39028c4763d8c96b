// What the page knows. Whoever changes it calls `changed`, and every view then catches up.

import { short } from "./words.js";

const RECENTLY_CLOSED = 5;

export const state = {
  /** "connecting", "live", "lost" or "signed-out". */
  connection: "connecting",
  /** When the gateway last spoke, by its own clock. */
  heardAt: null,
  session: null,
  status: null,
  areas: [],
  /** For their names. What state they are in comes with `status`. */
  groups: [],
  open: new Map(),
  /** Newest first. */
  closed: [],
  /** The alert that the timeline shows and the map rings. */
  selected: null,
};

const views = [];
let clockOffset = 0;

export const onChange = (view) => views.push(view);

export function changed() {
  for (const view of views) {
    try {
      view();
    } catch (error) {
      // A fault in one view must not stop the alarm.
      reportError(error);
    }
  }
}

/** The gateway's time, so that ages are right on a desk whose clock is wrong. */
export const now = () => Date.now() + clockOffset;

export const needsAttention = (alert) => !alert.acknowledged && alert.state !== "cancelled";
export const unacknowledged = () => [...state.open.values()].filter(needsAttention);
export const mayAct = () => state.session?.role === "dispatcher";

export const groupName = (id) => state.groups.find((group) => group.id === id)?.name ?? short(id);

export function standingOf(alert) {
  if (alert.state === "cancelled") return "closed";
  return alert.acknowledged ? "acknowledged" : "new";
}

export function select(alert) {
  state.selected = state.open.get(alert.id) ?? alert;
  changed();
}

export function takeStatus(status) {
  state.status = status;
  state.heardAt = Date.parse(status.now);
  clockOffset = state.heardAt - Date.now();
}

export function takeAlert(alert) {
  if (alert.state === "cancelled") {
    state.open.delete(alert.id);
    const others = state.closed.filter(({ id }) => id !== alert.id);
    const latestFirst = (a, b) => Date.parse(b.closed_at) - Date.parse(a.closed_at);
    state.closed = [alert, ...others].sort(latestFirst).slice(0, RECENTLY_CLOSED);
  } else {
    state.open.set(alert.id, alert);
  }
  const isIdle = !state.selected || state.selected.state === "cancelled";
  if (state.selected?.id === alert.id || (isIdle && needsAttention(alert))) state.selected = alert;
}

export function takeSnapshot(alerts) {
  const wasOpen = state.open.has(state.selected?.id);
  state.open = new Map(alerts.map((alert) => [alert.id, alert]));
  const kept = wasOpen ? state.open.get(state.selected.id) : state.selected;
  state.selected = kept ?? unacknowledged().at(-1) ?? alerts.at(-1) ?? null;
}
