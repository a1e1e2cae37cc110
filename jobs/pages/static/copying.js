/** The button that copies a ticket's text. */

/** Say whether the text is now on the clipboard. Without https there is no clipboard, and the selection is copied. */
async function copied(textBox) {
  textBox.select();
  try {
    await navigator.clipboard.writeText(textBox.value);
    return true;
  } catch {
    return document.execCommand("copy");
  }
}

export function listenToCopyButtons() {
  document.addEventListener("click", async ({ target }) => {
    if (!target.matches(".copy")) {
      return;
    }
    const ticket = target.closest(".ticket-box");
    const isCopied = await copied(ticket.querySelector("textarea"));
    ticket.querySelector("[role=status]").textContent = isCopied ? "Copied." : "Press Ctrl-C to copy it.";
  });
}
