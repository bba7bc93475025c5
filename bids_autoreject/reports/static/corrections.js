// The manual decisions: those already applied, and those made on this page.
const corrections = new Map();
const correctionKey = (recording, trial, channel) => JSON.stringify([recording, trial, channel]);
const correctionOf = (...place) => corrections.get(correctionKey(...place))?.decision;

// A decision of null withdraws the correction.
function setCorrection({ recording, trial, channel, decision, onset }) {
  const key = correctionKey(recording, trial, channel);
  if (decision) corrections.set(key, { recording, trial, channel, decision, onset });
  else corrections.delete(key);
}

function listCorrections(onChange) {
  $("corrections").replaceChildren(
    ...[...corrections.values()].map((entry) => {
      const [item, undo] = ["li", "button"].map((tag) => document.createElement(tag));
      undo.textContent = "×";
      undo.title = "Withdraw";
      undo.onclick = () => {
        setCorrection({ ...entry, decision: null });
        onChange();
      };
      const run = entry.recording.split("_").slice(1, -1).join(" ");
      const parts = [run, entry.trial && `trial ${entry.trial}`, entry.channel];
      item.append(undo, `${parts.filter(Boolean).join(", ")}: ${entry.decision}`);
      return item;
    }),
  );
  if (!corrections.size) $("corrections").textContent = "None yet.";
}

function downloadCorrections() {
  // The apostrophe keeps a spreadsheet from running a name as a formula; the reader removes it.
  const cell = (value) =>
    String(value ?? "n/a")
      .replace(/^(?=[=+@-])/, "'")
      .replace(/^".*/, (text) => `"${text.replaceAll('"', '""')}"`);
  const rows = [...corrections.values()].map((c) =>
    [c.recording, c.trial, c.channel, c.decision, c.onset, DATA.formatVersion].map(cell),
  );
  const text = [["recording", "trial", "channel", "decision", "onset", "format_version"], ...rows]
    .map((cells) => `${cells.join("\t")}\n`)
    .join("");
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type: "text/tab-separated-values" }));
  link.download = `${DATA.subject}_corrections.tsv`;
  link.click();
}

DATA.corrections.forEach(setCorrection);
