// Acknowledge, judge and mute. The forms are shown only to a user whom the proxy has named.

/** `form` is emptied once that is done. */
async function post(action, fields, form) {
  const said = document.getElementById("said");
  try {
    const reply = await fetch(action, { method: "POST", body: new URLSearchParams(fields) });
    const plain = (reply.headers.get("Content-Type") || "").startsWith("text/plain");
    said.textContent = (reply.ok ? "" : "Not done: ") + (plain ? await reply.text() : `HTTP ${reply.status}`);
    if (reply.ok) form?.querySelectorAll("input").forEach((input) => { input.value = ""; });
    if (reply.ok) await reload();
  } catch {
    said.textContent = "Not done: meshsift does not answer.";
  }
  said.scrollIntoView({ block: "nearest" });
}

let isActing = false; // a double click is one action
const actionButton = (text, action, fields) => element("button", { class: "more", type: "button", onclick: async (event) => {
  if (isActing || event.detail > 1) return;
  isActing = true;
  await post(action, fields(), event.target.closest(".actions"));
  isActing = false;
} }, text);
const textField = (label) => element("input", { type: "text", maxlength: 2000, "aria-label": label, placeholder: label });

function markForm({ id, spell }) {
  const note = textField("Note"), fields = (more) => () => ({ id, spell, note: note.value, ...more });
  return element("p", { class: "actions" }, note, actionButton("Acknowledge", "ack", fields()),
    actionButton("It was real", "judge", fields({ verdict: "real" })), actionButton("False alarm", "judge", fields({ verdict: "false_alarm" })));
}

function acceptForm({ id, accepted }) {
  const note = textField("Why it is accepted");
  return element("p", { class: "actions" }, ...(accepted ? [actionButton("List it again", "accept", () => ({ id, undo: 1 }))]
    : [note, actionButton("Accept", "accept", () => ({ id, note: note.value }))]));
}

/** `target` has the keys of a mute, such as `site`. */
function muteForm(target, label) {
  const reason = textField("Reason");
  const length = element("select", { "aria-label": "For how long" }, ...["4h", "1h", "12h", "1d", "7d", "30d"].map((x) => element("option", { value: x }, `for ${x}`)));
  return element("p", { class: "actions" }, reason, length, actionButton(label, "mute", () => ({ ...target, for: length.value, reason: reason.value })));
}

const muteList = (mutes, mayLift) => mutes.map((mute) => element("p", {}, swatch("m"), `Muted by ${mute.by}: ${mute.what}. Reason: ${mute.reason} `,
  mayLift && mute.id ? actionButton("Unmute", "unmute", () => ({ id: mute.id })) : ""));
