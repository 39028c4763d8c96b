// What a dispatcher can do. Its effect shows only when the gateway reports it.

import { post } from "./api.js";
import { confirmAction, showFailure } from "./dialogs.js";
import { state } from "./state.js";
import * as words from "./words.js";

/** Ending an emergency waits for the group's owner, which SIP gives 32 seconds. */
const OWNER_PATIENCE_MS = 45_000;

export function acknowledge(alert) {
  post(`alerts/${alert.id}/acknowledge?emergencies=${alert.emergencies}`).catch((error) =>
    showFailure(`The alert of ${words.name(alert)} was NOT acknowledged: ${error.message}.`),
  );
}

export function cancel(alert) {
  confirmAction({
    title: `Cancel the alert of ${words.name(alert)}?`,
    text: `${words.identity(alert).join(" · ")}\nThis clears it for MCPTT users and radios.`,
    verb: "Cancel alert",
    takesNote: true,
    offersForce: alert.state === "cancelling" || Boolean(alert.cancel_refusal),
    async act(answers) {
      const { emergencies } = state.open.get(alert.id) ?? alert;
      if (emergencies > alert.emergencies) {
        throw new Error("a NEW EMERGENCY came from this user just now. Go back and look at it first");
      }
      await post(`alerts/${alert.id}/cancel?emergencies=${alert.emergencies}`, answers);
    },
  });
}

export function endEmergency(id, name) {
  confirmAction({
    title: `End the emergency of ${name}?`,
    text: "The group's calls return to normal priority. Open alerts stay open.",
    verb: "End emergency",
    act: () => post(`groups/${encodeURIComponent(id)}/end-emergency`, {}, OWNER_PATIENCE_MS),
  });
}

export function pressDemoButton(index) {
  post(`demo/${index}`).catch((error) => showFailure(`The button was not pressed: ${error.message}.`));
}
