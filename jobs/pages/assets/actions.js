// Acknowledge, judge and mute. The forms are shown only to a user whom the proxy has named.

async function post(action, fields) {
  const said = document.getElementById("said");
  try {
    const reply = await fetch(action, { method: "POST", body: new URLSearchParams(fields) });
    const plain = (reply.headers.get("Content-Type") || "").startsWith("text/plain");
    said.textContent = (reply.ok ? "" : "Not done: ") + (plain ? await reply.text() : `HTTP ${reply.status}`);
    if (reply.ok) await reload();
  } catch {
    said.textContent = "Not done: meshsift does not answer.";
  }
  said.scrollIntoView({ block: "nearest" });
}

const actionButton = (text, onclick) => element("button", { class: "more", type: "button", onclick }, text);
const textField = (label) => element("input", { type: "text", maxlength: 2000, "aria-label": label, placeholder: label });

function markForm(id) {
  const note = textField("Note"), send = (action, more) => () => post(action, { id, note: note.value, ...more });
  return element("p", { class: "actions" }, note, actionButton("Acknowledge", send("ack")),
    actionButton("It was real", send("judge", { verdict: "real" })), actionButton("False alarm", send("judge", { verdict: "false_alarm" })));
}

function acceptForm({ id, accepted }) {
  const note = textField("Why it is accepted");
  return element("p", { class: "actions" }, ...(accepted ? [actionButton("List it again", () => post("accept", { id, undo: 1 }))]
    : [note, actionButton("Accept", () => post("accept", { id, note: note.value }))]));
}

/** `target` has the keys of a mute, such as `site`. */
function muteForm(target, label) {
  const reason = textField("Reason");
  const length = element("select", { "aria-label": "For how long" }, ...["4h", "1h", "12h", "1d", "7d", "30d"].map((x) => element("option", { value: x }, `for ${x}`)));
  return element("p", { class: "actions" }, reason, length, actionButton(label, () => post("mute", { ...target, for: length.value, reason: reason.value })));
}

const muteList = (mutes, mayLift) => mutes.map((mute) => element("p", {}, swatch("m"), `Muted by ${mute.by}: ${mute.what}. Reason: ${mute.reason} `,
  mayLift && mute.id ? actionButton("Unmute", () => post("unmute", { id: mute.id })) : ""));
