// Questions to the dispatcher, and failures that must not go unseen.

import { hasToken, setToken } from "./api.js";
import { byId, isAvailable, setAvailable, setText } from "./dom.js";

byId("dismiss").addEventListener("click", () => showFailure(""));

export function showFailure(text) {
  byId("failure").hidden = !text;
  setText(byId("failure-text"), text);
}

/** Resolves when a token has been typed. Whether it is right shows at the next request. */
export function askForToken() {
  const dialog = byId("sign-in");
  const form = dialog.querySelector("form");
  const { token, remember } = form.elements;
  const error = form.querySelector(".error");
  setText(error, hasToken() ? "The gateway does not know that token." : "");
  setToken(null);
  dialog.onclose = () => dialog.showModal();
  if (!dialog.open) dialog.showModal();
  return new Promise((resolve) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      // No header could carry other characters, and the request would fail as if the gateway had.
      if (/[^ -~]/.test(token.value.trim())) return setText(error, "A token has only plain ASCII characters.");
      setToken(token.value.trim(), remember.checked);
      token.value = "";
      dialog.onclose = null;
      dialog.close();
      resolve();
    };
  });
}

/** Runs `act({ note, force })` if the dispatcher agrees. A failure keeps the dialog and its note. */
export function confirmAction({ title, text, verb, takesNote = false, offersForce = false, act }) {
  const dialog = byId("confirm");
  const form = dialog.querySelector("form");
  const { note, force, back, proceed } = form.elements;
  const error = form.querySelector(".error");
  form.reset();
  setText(byId("confirm-title"), title);
  setText(byId("confirm-text"), text);
  setText(proceed, verb);
  setText(error, "");
  setAvailable(proceed, true);
  byId("note-field").hidden = !takesNote;
  byId("force-field").hidden = !offersForce;
  back.onclick = () => dialog.close();

  const submit = async (event) => {
    event.preventDefault();
    if (!isAvailable(proceed)) return;
    setAvailable(proceed, false);
    const failure = await act({ note: note.value, force: force.checked }).then(
      () => null,
      ({ message }) => `${verb} failed: ${message}.`,
    );
    // By now the dispatcher may have gone back, or be answering another question.
    if (!dialog.open || form.onsubmit !== submit) return failure && showFailure(failure);
    setAvailable(proceed, true);
    if (failure) setText(error, failure);
    else dialog.close();
  };
  form.onsubmit = submit;
  dialog.showModal();
}
