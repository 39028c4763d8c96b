// Follows the gateway's events for as long as the page is open.
// `EventSource` cannot send a token, so the stream is read with `fetch`.

import { get, request } from "./api.js";
import { askForToken } from "./dialogs.js";
import { changed, state, takeAlert, takeSnapshot, takeStatus } from "./state.js";

/** The gateway sends its status every two seconds. */
const LONGEST_SILENCE_MS = 7000;
const RETRY_MS = 1000;
const REST_FACTOR = 4;

let lastEventId = null;
let hasSettings = false;
let restUntil = 0;

export async function follow() {
  for (;;) {
    try {
      await listen();
    } catch (error) {
      if (error.status === 401) {
        setConnection("signed-out");
        await askForToken();
        continue;
      }
    }
    setConnection("lost");
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

function setConnection(connection) {
  state.connection = connection;
  changed();
}

async function listen() {
  const connection = new AbortController();
  const watch = () => setTimeout(() => connection.abort(), LONGEST_SILENCE_MS);
  let watchdog = watch();
  try {
    const headers = lastEventId ? { "Last-Event-ID": lastEventId } : {};
    const response = await request("events", { headers, signal: connection.signal });
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    hasSettings = false;
    let unfinished = "";
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
      clearTimeout(watchdog);
      watchdog = watch();
      const events = (unfinished + chunk.value).split("\n\n");
      unfinished = events.pop();
      events.forEach(take);
      if (!hasSettings) loadSettings();
      // In a burst, drawing must leave time for reading. The page's tick draws what is left.
      if (performance.now() >= restUntil) {
        const began = performance.now();
        changed();
        restUntil = performance.now() + REST_FACTOR * (performance.now() - began);
      }
    }
  } finally {
    clearTimeout(watchdog);
    connection.abort();
  }
}

function take(text) {
  const fields = {};
  for (const line of text.split("\n")) {
    const colon = line.indexOf(":");
    fields[line.slice(0, colon)] = line.slice(colon + 1).trimStart();
  }
  if (fields.event === "snapshot") takeSnapshot(JSON.parse(fields.data));
  if (fields.event === "alert") takeAlert(JSON.parse(fields.data));
  if (fields.event === "reload") hasSettings = false;
  if (fields.event === "status") {
    takeStatus(JSON.parse(fields.data));
    state.connection = "live";
  }
  lastEventId = fields.id ?? lastEventId;
}

/** Alerts do not wait for this. After a failure, the next event tries again. */
function loadSettings() {
  hasSettings = true;
  for (const name of ["session", "areas", "groups"]) {
    get(name).then(
      (value) => {
        state[name] = value;
        changed();
      },
      () => (hasSettings = false),
    );
  }
}
