// Blinks, eye movements and heartbeats: their fields, and what the correction left of their average.
const EVENT_NAMES = {
  blink: "blink",
  horizontal: "horizontal eye movement",
  vertical: "vertical eye movement",
  heartbeat: "heartbeat",
};

function addFigure(parent, id) {
  parent.append(Object.assign(document.createElement("div"), { id }));
  return id;
}

function drawEventAverage(id, event, unit) {
  const rows = (stage) => range(event.names.length).map((index) => row(event[stage], index));
  const stages = [
    ["before", "dropped"],
    ["after", "repaired"],
  ].filter(([stage]) => event[stage]);
  const count = event.count ? ` of ${event.count}` : "";
  draw(
    id,
    stages.map(([stage, tone]) => ({
      ...lines(event.times, rows(stage), event.names, { color: colour(tone), width: 1 }),
      name: stage,
      hovertemplate: `%{text}: %{y:.3r} ${unit}<extra></extra>`,
    })),
    {
      title: `The average ${EVENT_NAMES[event.kind]}${count}`,
      height: 420,
      showlegend: true,
      legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
      margin: { l: 70, r: 20, t: 70, b: 50 },
      xaxis: axis("Time from the event (s)"),
      yaxis: axis(`Amplitude (${unit})`),
    },
  );
}

// The removed fields; or, where there are none, what the event itself looks like.
function eventMaps(event) {
  const name = EVENT_NAMES[event.kind];
  if (event.fields.length) {
    const number = (index) => (event.fields.length > 1 ? ` ${index + 1}` : "");
    return event.fields.map((field, index) => [`Removed field${number(index)}: ${name}`, field]);
  }
  const isStep = ["horizontal", "vertical"].includes(event.kind);
  const at = event.times.findIndex((time) => time >= (isStep ? 0.06 : 0));
  const field = range(event.names.length).map((index) => row(event.before, index)[at]);
  return [[`The ${name}'s field`, field]];
}

function drawSubtracted({ events, blinkTrials, names, layout, unit, trials }) {
  const holder = $("event-figures");
  for (const old of holder.querySelectorAll(".js-plotly-plot")) Plotly.purge(old);
  holder.replaceChildren();
  const removed = events.some((event) => event.after);
  $("blink-note").textContent = [
    blinkTrials
      ? `${blinkTrials} of ${trials.trial.length} trials have a blink.`
      : "No blinks were found in these channels, or they cannot show any.",
    removed
      ? "Each plot has a line for each channel, before and after the subtraction. What is left includes the brain's own answer to the event."
      : events.length && "Nothing was subtracted. See --eye-artifacts and --heart-artifacts, and any warning above.",
  ]
    .filter(Boolean)
    .join(" ");
  const figures = [];
  for (const event of events) {
    const pair = Object.assign(document.createElement("div"), { className: "pair" });
    holder.append(pair);
    if (event.before) {
      const id = addFigure(pair, `${event.kind}-average`);
      figures.push(() => drawEventAverage(id, event, unit));
    }
    eventMaps(event).forEach(([title, field], index) => {
      const id = addFigure(pair, `${event.kind}-map${index || ""}`);
      const known = new Map(event.names.map((name, place) => [name, field[place]]));
      const values = names.map((name) => known.get(name) ?? null);
      const marker = { colorscale: "RdBu", cmid: 0 };
      figures.push(() => drawSensors(id, { names, values, layout, title, unit, marker }));
    });
  }
  // A plot takes its width from the grid, so that is laid out first.
  for (const drawFigure of figures) drawFigure();
}

function drawComponents({ components, names, layout, unit }) {
  const holder = $("component-maps");
  [...holder.children].forEach((plot) => Plotly.purge(plot));
  holder.replaceChildren();
  $("components").hidden = !components.length;
  const ids = components.map(({ index }) => addFigure(holder, `component-${index}`));
  components.forEach((component, place) => {
    const known = new Map(component.names.map((name, at) => [name, component.field[at]]));
    drawSensors(ids[place], {
      names,
      values: names.map((name) => known.get(name) ?? null),
      layout,
      title: `${component.index}: ${component.label}, ${Math.round(100 * component.probability)}%`,
      unit,
      marker: { colorscale: "RdBu", cmid: 0 },
      small: true,
    });
  });
}
