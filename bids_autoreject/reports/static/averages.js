// Each condition's average: its course at one channel, and its map at one time or frequency.
const CONDITION_COLOURS = [
  ...["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"],
  ...["#000000", "#8c6d31", "#6a3d9a", "#9aa0a6", "#b2b200", "#8b0000"],
];
const MAP_PIXELS = 56;

// The sample of the largest spread over channels after the event; of a spectrum, 10 Hz.
function sampleOfInterest({ axis, spectral }, rows) {
  const size = (sample) =>
    spectral
      ? -Math.abs(axis[sample] - 10)
      : (axis[sample] >= 0) * rows.flat().reduce((sum, values) => sum + values[sample] ** 2, 0);
  const sizes = range(axis.length).map(size);
  return sizes.indexOf(largest(sizes));
}

// The values between the sensors, weighted by nearness; none far from all of them.
function smoothField(layout, values) {
  const known = range(values.length).filter((index) => layout[index]);
  const radius = Math.max(1, largest(known.map((index) => Math.hypot(...layout[index]))) + 0.05);
  const spacing = 1.8 / Math.sqrt(known.length);
  const steps = range(MAP_PIXELS).map((step) => radius * ((2 * step) / (MAP_PIXELS - 1) - 1));
  const at = (x, y) => {
    let [total, weights, nearest] = [0, 0, Infinity];
    for (const index of known) {
      const distance = Math.hypot(layout[index][0] - x, layout[index][1] - y);
      const weight = (distance ** 2 + spacing ** 2 / 2) ** -3;
      [total, weights] = [total + weight * values[index], weights + weight];
      nearest = Math.min(nearest, distance);
    }
    return Math.hypot(x, y) > radius || nearest > 1.5 * spacing ? null : total / weights;
  };
  return { x: steps, y: steps, z: steps.map((y) => steps.map((x) => at(x, y))) };
}

function drawCourses(figure, rows, channel, sample, onPick) {
  const { axis: x, conditions, spectral, unit, errors } = figure;
  const traces = conditions.flatMap(({ name, count }, index) => {
    const [y, tone] = [rows[index][channel], CONDITION_COLOURS[index]];
    const line = {
      x,
      y,
      name: `${plain(name)} (${count})`,
      legendgroup: String(index),
      mode: "lines",
      line: { color: tone, width: 2 },
      hovertemplate: `%{x}: %{y:.3r} ${unit}<extra>${plain(name)}</extra>`,
    };
    if (!errors || count < 2) return [line];
    const error = trace(errors.levels, errors.scales, index, channel);
    const edge = (sign) =>
      y.map((value, i) =>
        spectral ? value * Math.max(1 + sign * error[i], 0.05) : value + sign * error[i],
      );
    const band = {
      x: [...x, ...[...x].reverse()],
      y: [...edge(1), ...edge(-1).reverse()],
      legendgroup: String(index),
      mode: "none",
      fill: "toself",
      fillcolor: `${tone}26`,
      hoverinfo: "skip",
      showlegend: false,
    };
    return [band, line];
  });
  const mark = { color: colour("soft"), width: 1, dash: "dot" };
  draw(
    "average-courses",
    traces,
    {
      title: plain(figure.names[channel]),
      height: 380,
      showlegend: true,
      legend: { title: { text: `Condition (${figure.counted})` }, tracegroupgap: 0 },
      xaxis: axis(spectral ? "Frequency (Hz)" : "Time (s)"),
      yaxis: spectral
        ? logAxis(`Power (${unit})`, ...extent(traces.flatMap(({ y }) => y)))
        : axis(`Amplitude (${unit})`, { zeroline: true }),
      shapes: [{ type: "line", x0: x[sample], x1: x[sample], yref: "paper", y0: 0, y1: 1, line: mark }],
    },
    (point) => onPick(x.indexOf(point.x)),
  );
}

function drawTopographies(figure, rows, sample, onPick) {
  const { names, layout, conditions, spectral, unit } = figure;
  const columns = rows.map((own) => own.map((values) => values[sample]));
  const reach = largest(columns.flat().map(Math.abs));
  const marker = spectral
    ? { colorscale: WARM, cmin: 0, cmax: reach }
    : { colorscale: "RdBu", cmin: -reach, cmax: reach };
  const smooth = layout && !figure.paired && layout.filter(Boolean).length >= 8;
  conditions.forEach(({ name }, index) => {
    const values = columns[index];
    const field = smooth && smoothField(layout, values);
    const title = plain(name);
    drawSensors(`topography-${index}`, { names, values, layout, title, unit, marker, field, small: true }, onPick);
  });
}

function drawAverage(figure) {
  const { names, conditions, spectral } = figure;
  const notes = figure.why ? [`There is no average. ${figure.why}`] : [...figure.notes];
  if (figure.nConditions > conditions?.length)
    notes.push(`These are the ${conditions.length} most common of ${figure.nConditions} conditions.`);
  const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
  $("average-notes").replaceChildren(
    ...Object.entries(figure.leftOut ?? {}).map(([name, why]) =>
      element("p", { className: "warning", textContent: `Left out: ${name}: ${why}` }),
    ),
    ...(figure.warnings ?? []).map((textContent) =>
      element("p", { className: "warning", textContent }),
    ),
    ...notes.map((textContent) => element("p", { className: "hint", textContent })),
  );
  $("average-figures").hidden = Boolean(figure.why);
  [...$("topographies").children].forEach((plot) => Plotly.purge(plot));
  $("topographies").replaceChildren(
    ...(conditions ?? []).map((_, index) => element("div", { id: `topography-${index}` })),
  );
  if (figure.why) return;

  const { levels, scales } = figure.values;
  const rows = conditions.map((_, index) =>
    names.map((_, channel) =>
      trace(levels, scales, index, channel).map((value) => (spectral ? 10 ** value : value)),
    ),
  );
  const [channel, sample] = [$("average-channel"), $("average-sample")];
  const pick = (control) => (value) => {
    control.value = value;
    control.onchange();
  };
  const courses = () =>
    drawCourses(figure, rows, Number(channel.value), Number(sample.value), pick(sample));
  channel.onchange = courses;
  sample.onchange = () => {
    const at = figure.axis[sample.value];
    $("average-at").textContent = spectral ? `${digits(at)} Hz` : `${Math.round(1000 * at)} ms`;
    courses();
    drawTopographies(figure, rows, Number(sample.value), pick(channel));
  };
  const first = sampleOfInterest(figure, rows);
  const sizes = names.map((_, index) => Math.abs(rows.reduce((sum, own) => sum + own[index][first], 0)));
  fillSelect(channel, names);
  channel.value = sizes.indexOf(largest(sizes));
  sample.max = figure.axis.length - 1;
  pick(sample)(first);
}

// `figures` are a task's averages: over all sessions, and then of each.
function drawAverages(figures) {
  const chooser = $("average-session");
  fillSelect(chooser, figures.map(({ title }) => title));
  chooser.parentElement.hidden = figures.length < 2;
  chooser.onchange = () => drawAverage(figures[chooser.value]);
  chooser.onchange();
}
