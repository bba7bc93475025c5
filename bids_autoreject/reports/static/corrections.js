// The manual decisions: those that the results have, and those made on this page since.
const WITHDRAW = "withdraw";
const keyOf = ({ recording, trial, channel }) => JSON.stringify([recording, trial, channel]);
const byPlace = (entries) => new Map(entries.map((entry) => [keyOf(entry), entry]));
const applied = byPlace(DATA.corrections);
let pending = new Map();
const allCorrections = () => new Map([...applied, ...pending]);
const correctionOf = (recording, trial, channel) =>
  allCorrections().get(keyOf({ recording, trial, channel }))?.decision;
const changesResult = (entry) => entry.decision !== (applied.get(keyOf(entry))?.decision ?? WITHDRAW);

// Browsers share one storage among local files, so the path tells two studies' pages apart.
const STORAGE_KEY = `bids_autoreject corrections ${location.pathname}`;

function restorePending() {
  try {
    pending = byPlace(JSON.parse(localStorage.getItem(STORAGE_KEY) ?? "[]").filter(changesResult));
  } catch {
    // Storage is switched off, so nothing was kept.
  }
}

// Where the browser will not keep the decisions, it asks before the page is left.
function storePending() {
  try {
    localStorage.setItem(STORAGE_KEY, JSON.stringify([...pending.values()]));
    window.onbeforeunload = null;
  } catch {
    window.onbeforeunload = pending.size ? (event) => event.preventDefault() : null;
  }
}

function setCorrection(entry) {
  if (changesResult(entry)) pending.set(keyOf(entry), entry);
  else pending.delete(keyOf(entry));
  storePending();
}

// Go back to what the results have.
function forgetCorrection(entry) {
  pending.delete(keyOf(entry));
  storePending();
}

function listCorrections(onChange) {
  const entries = [...allCorrections().values()];
  $("corrections").replaceChildren(
    ...entries.map((entry) => {
      const [item, undo] = ["li", "button"].map((tag) => document.createElement(tag));
      const withdrawn = entry.decision === WITHDRAW;
      undo.textContent = withdrawn ? "↩" : "×";
      undo.title = withdrawn ? "Restore" : "Withdraw";
      undo.onclick = () => {
        setCorrection(withdrawn ? applied.get(keyOf(entry)) : { ...entry, decision: WITHDRAW });
        onChange();
      };
      const run = entry.recording.split("_").slice(1, -1).join(" ");
      const parts = [run, entry.trial && `trial ${entry.trial}`, entry.channel];
      const state = pending.has(keyOf(entry)) ? " (not applied yet)" : "";
      item.append(undo, `${parts.filter(Boolean).join(", ")}: ${entry.decision}${state}`);
      return item;
    }),
  );
  $("apply").hidden &&= !pending.size;
  if (!entries.length) $("corrections").textContent = "None yet.";
}

function downloadCorrections() {
  // The apostrophe keeps a spreadsheet from running a name as a formula; the reader removes it.
  const cell = (value) =>
    String(value ?? "n/a")
      .replace(/^(?=[=+@-])/, "'")
      .replace(/^".*/, (text) => `"${text.replaceAll('"', '""')}"`);
  const rows = [...allCorrections().values()].map((c) =>
    [c.recording, c.trial, c.channel, c.decision, c.onset, DATA.formatVersion].map(cell),
  );
  const text = [["recording", "trial", "channel", "decision", "onset", "format_version"], ...rows]
    .map((cells) => `${cells.join("\t")}\n`)
    .join("");
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type: "text/tab-separated-values" }));
  link.download = `${DATA.subject}_corrections.tsv`;
  link.click();
  $("apply").hidden = false;
  window.onbeforeunload = null;
}

restorePending();
storePending(); // without those that have been applied since
