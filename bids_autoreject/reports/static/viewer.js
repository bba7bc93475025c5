// The trial viewer.
const [GOOD, BAD, REPAIRED, UNSEEN] = range(4);
const viewer = { view: null, trial: 0, channel: 0, gain: 1, onTrial: () => {} };

function runOf(view, trial) {
  let end = 0;
  return view.runs.find((run) => (end += run.count) > trial);
}

function describeTrial(view, index) {
  const { trial, condition, onset, status } = view.trials;
  const parts = [
    view.session && `ses-${view.session}`,
    runOf(view, index).name,
    `trial ${trial[index]}`,
    labelOf(condition[index]),
    `at ${onset[index]} s`,
    status[index],
  ];
  return parts.filter(Boolean).join(" · ");
}

// By the codes of `Reason`, where that is not the cell's size.
const OTHER_REASONS = {
  2: "it is flat for a stretch",
  3: "it is not finite for a stretch",
  4: "the other channels do not predict it",
  5: "it was marked by hand",
  6: "the dataset marks the channel bad there",
};

function describeCell(view, slot, channel, cell) {
  const marked = runOf(view, viewer.trial).marked[view.names[channel]];
  if (cell === UNSEEN && typeof marked === "string") return `This channel is ${marked}.`;
  const state = ["Good", "Bad", "Repaired", "Not examined"][cell];
  if (slot < 0) return state;
  const { ptp, reasons } = view.traces;
  const [size, threshold] = [row(ptp, slot)[channel], view.thresholds[channel]];
  const isBad = cell === BAD || cell === REPAIRED;
  let reason = isBad && reasons && OTHER_REASONS[row(reasons, slot)[channel]];
  // Earlier releases did not store the reason with the page's data.
  if (isBad && !reasons && size <= threshold) reason = "of something other than its size";
  if (reason) return `${state}, because ${reason}.`;
  if (!(size > 0) || threshold === null) return state;
  const sizes = `${state}: ${digits(size)} ${view.unit} peak to peak, threshold ${digits(threshold)}.`;
  const isSpared = cell === GOOD && size > threshold && view.fit.residual_factor;
  return isSpared ? `${sizes} The other channels predict it, so it stays.` : sizes;
}

function describeLimits(view) {
  const [total, held, points] = [
    view.trials.trial.length,
    view.traces.rows.length,
    view.traces.levels.shape[2],
  ];
  return [
    held < total &&
      `To keep this page small, it holds the traces of ${held} of the ${total} trials, drawn from every status; the keys step through those. The others can be corrected all the same.`,
    points < view.nTimes &&
      `Traces are reduced from ${view.nTimes} samples to the lowest and highest value of ${points / 2} bins.`,
    "Keys: ← → for trials, Shift with ↑ ↓ for channels, + − for amplitude.",
  ]
    .filter(Boolean)
    .join(" ");
}

function drawTraces(slot, cells) {
  const { view, channel } = viewer;
  const { traces, names, unit } = view;
  const points = traces.levels.shape[2];
  const times = range(points).map(
    (index) => view.span[0] + (index * (view.span[1] - view.span[0])) / (points - 1),
  );
  const spacing = Number(((0.4 * (median(view.thresholds) || 1)) / viewer.gain).toPrecision(2));
  const countRepaired = (index) =>
    row(view.cells, index).filter((cell) => cell === REPAIRED).length;
  let next = traces.rows.slice(0, slot).reduce((sum, index) => sum + countRepaired(index), 0);
  const layers = { original: [], soft: [], dropped: [], repaired: [], flagged: [] };
  const add = (layer, index, values) => {
    const middle = median(values);
    layers[layer].push([index, values.map((value) => (value - middle) / spacing - index)]);
  };
  cells.forEach((cell, index) => {
    add(
      { [GOOD]: "soft", [BAD]: "flagged", [REPAIRED]: "original", [UNSEEN]: "dropped" }[cell],
      index,
      trace(traces.levels, traces.scales, slot, index),
    );
    if (cell === REPAIRED)
      add("repaired", index, trace(traces.repairedLevels, traces.repairedScales, next++));
  });
  const drawn = Object.entries(layers).map(([layer, members]) => {
    const line = {
      color: colour(layer),
      width: ["repaired", "flagged"].includes(layer) ? 1.7 : 0.9,
    };
    return {
      ...lines(
        times,
        members.map(([, values]) => values),
        members.map(([index]) => names[index]),
        line,
      ),
      name: layer,
      customdata: members.flatMap(([index]) => Array(points + 1).fill(index)),
      hovertemplate: "%{text}<extra></extra>",
    };
  });
  // There is room for what the outermost channels do, up to half of the plot's height again.
  const heights = Object.values(layers).flatMap((members) => members.flatMap(([, values]) => values));
  const room = Math.max(names.length / 2, 12);
  const top = Math.min(Math.max(largest(heights) + 0.3, 1.5), room);
  const lowest = -largest(heights.map((value) => -value));
  const bottom = Math.max(Math.min(lowest - 0.3, -names.length - 0.5), -names.length - room);
  const height = 65 + (top - bottom) * (names.length > 24 ? 13 : 26);
  const label = (name, index) =>
    cells[index] === BAD || cells[index] === REPAIRED ? `<b>${plain(name)} ●</b>` : plain(name);
  draw(
    "traces",
    drawn,
    {
      height,
      margin: { l: 85, r: 20, t: 55, b: 10 },
      xaxis: axis(`Time (s); channels are ${spacing} ${unit} apart`, {
        side: "top",
        range: view.span,
      }),
      yaxis: {
        range: [bottom, top],
        tickvals: range(names.length).map((index) => -index),
        ticktext: names.map(label),
        tickfont: { size: 10 },
        showgrid: false,
        zeroline: false,
        automargin: true,
      },
      shapes: [
        {
          type: "rect",
          xref: "paper",
          x0: 0,
          x1: 1,
          y0: -channel - 0.5,
          y1: -channel + 0.5,
          fillcolor: "#f0e442",
          opacity: 0.3,
          line: { width: 0 },
          layer: "below",
        },
      ],
    },
    (point) => showTrial(viewer.trial, point.customdata),
  );
  const [frame, y] = [
    $("traces-frame"),
    55 + ((channel + top) * (height - 65)) / (top - bottom),
  ];
  if (y < frame.scrollTop || y > frame.scrollTop + frame.clientHeight - 20)
    frame.scrollTop = y - frame.clientHeight / 2;
}

// Each button's place (recording, trial, channel) and decision.
function buttonDecisions() {
  const { view, trial, channel } = viewer;
  const [recording, number, name] = [
    runOf(view, trial).label,
    view.trials.trial[trial],
    view.names[channel],
  ];
  return {
    "keep-trial": [recording, number, null, "keep"],
    "reject-trial": [recording, number, null, "reject"],
    "cell-good": [recording, number, name, "good"],
    "cell-bad": [recording, number, name, "bad"],
    "channel-good": [recording, null, name, "good"],
    "channel-bad": [recording, null, name, "bad"],
  };
}

// The runs that a button decides on.
function recordingsOf([recording, trial]) {
  const isForAll = trial === null && $("every-run").checked;
  return isForAll ? viewer.view.runs.map((run) => run.label) : [recording];
}

function showCorrections() {
  for (const [id, place] of Object.entries(buttonDecisions())) {
    const [, trial, channel, decision] = place;
    const isPressed = recordingsOf(place).every(
      (recording) => correctionOf(recording, trial, channel) === decision,
    );
    $(id).setAttribute("aria-pressed", isPressed);
    $(id).onclick = () => {
      // The onset lets a later command see that the number still means this trial.
      const onset = trial === null ? null : viewer.view.trials.onset[viewer.trial];
      const choice = { trial, channel, onset, decision: isPressed ? WITHDRAW : decision };
      for (const recording of recordingsOf(place)) setCorrection({ recording, ...choice });
      showCorrections();
    };
  }
  listCorrections(showCorrections);
}

// The tick also counts for the decision that this run's channel has already.
function spreadToOtherRuns() {
  const [own, , channel] = buttonDecisions()["channel-bad"];
  const decision = correctionOf(own, null, channel);
  const others = viewer.view.runs.map((run) => run.label).filter((label) => label !== own);
  for (const recording of decision && decision !== WITHDRAW ? others : []) {
    const entry = { recording, trial: null, channel, onset: null, decision };
    if ($("every-run").checked) setCorrection(entry);
    else if (correctionOf(recording, null, channel) === decision) forgetCorrection(entry);
  }
  showCorrections();
}

function showTrial(trial, channel = viewer.channel) {
  const { view } = viewer;
  channel = Math.min(Math.max(channel, 0), view.names.length - 1);
  Object.assign(viewer, { trial, channel });
  const [slot, cells] = [view.traces.rows.indexOf(trial), row(view.cells, trial)];
  $("trial-title").textContent = describeTrial(view, trial);
  const [status, why] = [view.trials.status[trial], view.trials.why[trial]];
  $("trial-reason").textContent =
    status === "rejected" && why ? `Why it was rejected: ${why}.` : why && `${why[0].toUpperCase()}${why.slice(1)}.`;
  $("trial-reason").className = status === "rejected" ? "note" : "hint";
  $("channel").value = channel;
  $("cell-good").disabled = $("cell-bad").disabled = cells[channel] === UNSEEN;
  $("cell-readout").textContent = describeCell(view, slot, channel, cells[channel]);
  if (slot < 0) drawNothing("traces", "This trial's traces are not in the page, to keep it small.");
  else drawTraces(slot, cells);
  showCorrections();
  viewer.onTrial(trial);
}

function step(direction) {
  const { view, trial } = viewer;
  const wanted = view.traces.rows.filter(
    (index) => !$("only-bad").checked || view.trials.status[index] !== "good",
  );
  const found =
    direction > 0
      ? wanted.find((index) => index > trial)
      : wanted.findLast((index) => index < trial);
  if (found !== undefined) showTrial(found);
}

function amplify(factor) {
  viewer.gain *= factor;
  showTrial(viewer.trial);
}

function openViewer(view, onTrial) {
  Object.assign(viewer, { view, gain: 1, onTrial });
  fillSelect($("channel"), view.names);
  $("trace-limits").textContent = describeLimits(view);
  const first =
    view.traces.rows.find((index) => view.trials.status[index] !== "good") ?? view.traces.rows[0];
  const bad = row(view.cells, first).findIndex((cell) => cell === BAD || cell === REPAIRED);
  const chosen = view.names.indexOf(recalled("channel"));
  showTrial(first, chosen < 0 ? bad : chosen);
}

function wireViewer() {
  $("previous").onclick = () => step(-1);
  $("next").onclick = () => step(1);
  $("larger").onclick = () => amplify(1.5);
  $("smaller").onclick = () => amplify(1 / 1.5);
  $("download").onclick = downloadCorrections;
  $("every-run").onchange = spreadToOtherRuns;
  // The same page in another tab has decided something.
  window.onstorage = () => {
    restorePending();
    showCorrections();
  };
  $("channel").onchange = () => {
    showTrial(viewer.trial, Number($("channel").value));
    remember("channel", chosenText($("channel")));
    $("channel").blur();
  };
  const keys = {
    ArrowLeft: "previous",
    ArrowRight: "next",
    "+": "larger",
    "=": "larger",
    "-": "smaller",
  };
  const deciding = { k: "keep-trial", r: "reject-trial", g: "cell-good", b: "cell-bad" };
  document.onkeydown = (event) => {
    const isArrow = event.key.startsWith("Arrow");
    const users = `select, textarea, input[type=search]${isArrow ? ", input[type=range]" : ""}`;
    if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches(users)) return;
    // A stray key must not decide on a trial that is out of sight.
    const box = $("viewer").getBoundingClientRect();
    const id =
      keys[event.key] ??
      (box.top < innerHeight && box.bottom > 0 ? deciding[event.key.toLowerCase()] : undefined);
    const move = event.shiftKey && { ArrowUp: -1, ArrowDown: 1 }[event.key];
    if (id) $(id).click();
    if (move) showTrial(viewer.trial, viewer.channel + move);
    if (id || move) event.preventDefault();
  };
}
