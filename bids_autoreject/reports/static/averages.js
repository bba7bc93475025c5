// Averages, contrasts and spectra: their course at one channel, and their map at one time or
// frequency. `id` begins the ids of a figure's elements.
const MAP_PIXELS = 56;
const FOREHEAD = 0.55; // in the layout, whose head has a radius of 1
let shownScores = [];

// Where a figure opens: at the first score's channel and window. Without one, at the largest
// response after the event, or at 10 Hz, and away from the forehead, where the eyes would win.
function pointOfInterest({ axis, spectral, names, layout }, rows) {
  const span = ({ asked }) => (spectral ? asked?.band : asked?.window) ?? [];
  const score = shownScores.find((own) => span(own).length);
  const [start, end] = score ? span(score) : spectral ? [10, 10] : [0, Infinity];
  const asked = score?.asked.channels ?? [];
  const wanted = (Array.isArray(asked) ? asked : Object.keys(asked)).map((name) => name.toLowerCase());
  const every = range(names.length);
  const channels = [
    every.filter((index) => names[index].toLowerCase() === wanted[0]),
    every.filter((index) => !(layout?.[index]?.[1] > FOREHEAD)),
    every,
  ].find((some) => some.length);
  const size = (sample, among) =>
    rows.reduce((sum, own) => among.reduce((more, index) => more + own[index][sample] ** 2, sum), 0);
  const best = (places, worth) => {
    const worths = places.map(worth);
    return places[worths.indexOf(largest(worths))];
  };
  const outside = axis.map((at) => Math.max(start - at, at - end, 0));
  const nearest = Math.min(...outside);
  const samples = range(axis.length).filter((sample) => outside[sample] === nearest);
  const sample = best(samples, (at) => size(at, channels));
  return [best(channels, (index) => size(sample, [index])), sample];
}

// A function from the sensors' values to those between them, weighted by nearness. Nothing shows
// where nothing was recorded: far from all sensors, or under the mask that lies around them.
function smoothField(layout) {
  const known = range(layout.length).filter((index) => layout[index]);
  const places = known.map((index) => layout[index]);
  const distances = (x, y) => places.map(([px, py]) => Math.hypot(px - x, py - y));
  const radius = Math.max(1, largest(distances(0, 0)) + 0.05);
  const spacing = median(places.map((place) => distances(...place).sort((a, b) => a - b)[1])) || 0.1;
  const steps = range(MAP_PIXELS).map((step) => 1.05 * radius * ((2 * step) / (MAP_PIXELS - 1) - 1));
  const weightsAt = (x, y) => {
    const own = distances(x, y);
    if (Math.min(...own) > 2 * spacing) return null;
    const weights = own.map((distance) => (distance ** 2 + spacing ** 2 / 2) ** -3);
    const total = weights.reduce((sum, weight) => sum + weight);
    return weights.map((weight) => weight / total);
  };
  const pixels = steps.map((y) => steps.map((x) => weightsAt(x, y)));
  const hull = range(180).map((step) => {
    const [dx, dy] = [Math.cos((step * Math.PI) / 90), Math.sin((step * Math.PI) / 90)];
    const reaches = places.map(([x, y]) => x * dx + y * dy);
    const [x, y] = places[reaches.indexOf(largest(reaches))];
    return [x + 0.7 * spacing * dx, y + 0.7 * spacing * dy];
  });
  // Its sides are cut into short steps, so that they can bend along the head's edge.
  const outline = hull.flatMap(([x, y], index) => {
    const [nextX, nextY] = hull[(index + 1) % hull.length];
    const count = Math.ceil(Math.hypot(nextX - x, nextY - y) / 0.04);
    return range(count).map((step) => {
      const point = [x + ((nextX - x) * step) / count, y + ((nextY - y) * step) / count];
      return point.map((value) => (value * Math.min(1, radius / Math.hypot(...point))).toFixed(3));
    });
  });
  const mask = `M-3,-3L3,-3L3,3L-3,3Z M${outline.join("L")}Z`;
  return (values) => {
    const mixed = (weights) => weights.reduce((sum, w, i) => sum + w * values[known[i]], 0);
    const z = pixels.map((line) => line.map((own) => own && mixed(own)));
    return { pixels: { x: steps, y: steps, z }, mask };
  };
}

// A line with a band of one `error` on each side. On a log axis, the error is a share of the value.
function lineWithBand({ x, y, error, name, tone, unit, log }) {
  const line = {
    x,
    y,
    name: plain(name),
    legendgroup: name,
    mode: "lines",
    line: { color: tone, width: 2 },
    hovertemplate: `%{x}: %{y:.3r} ${unit}<extra>%{fullData.name}</extra>`,
  };
  if (!error) return [line];
  const edge = (sign) =>
    y.map((value, i) =>
      log ? value * Math.max(1 + sign * error[i], 0.05) : value + sign * error[i],
    );
  const band = {
    x: [...x, ...[...x].reverse()],
    y: [...edge(1), ...edge(-1).reverse()],
    legendgroup: name,
    mode: "none",
    fill: "toself",
    fillcolor: `${tone}26`,
    hoverinfo: "skip",
    showlegend: false,
  };
  return [band, line];
}

function valuesAt({ values, log }, condition, channel) {
  const stored = trace(values.levels, values.scales, condition, channel);
  return log ? stored.map((value) => 10 ** value) : stored;
}

// One condition of a figure at one channel, under its own name and colour unless others are given.
function conditionLine(figure, index, channel, label, tone) {
  const { axis: x, errors, unit, log } = figure;
  const { name, count, colour: own } = figure.conditions[index];
  return lineWithBand({
    x,
    y: valuesAt(figure, index, channel),
    error: errors && count > 1 && trace(errors.levels, errors.scales, index, channel),
    name: `${label ?? labelOf(name)} (${count})`,
    tone: tone ?? own,
    unit,
    log,
  });
}

// The window of each score, or on a spectrum its band, as shaded spans with their names.
function scoreSpans({ spectral }) {
  const spans = shownScores.flatMap(({ name, asked }) => {
    const span = spectral ? asked?.band : asked?.window;
    return span?.length ? [{ name, span }] : [];
  });
  return spans.map(({ name, span: [x0, x1] }, index) => ({
    type: "rect",
    x0,
    x1,
    yref: "paper",
    y0: 0,
    y1: 1,
    layer: "below",
    fillcolor: "#5b667014",
    line: { width: 0 },
    label: {
      text: "<br>".repeat(index % 3) + plain(name),
      textposition: "top center",
      font: { size: 11, color: colour("soft") },
    },
  }));
}

function drawLines(id, figure, traces, { title, legend, shapes = [] }, onClick) {
  const { spectral, log, unit, counted } = figure;
  draw(
    id,
    traces,
    {
      title: plain(title),
      height: 380,
      showlegend: true,
      legend: { title: { text: `${legend} (${counted})` }, tracegroupgap: 0 },
      xaxis: axis(spectral ? "Frequency (Hz)" : "Time (s)", {
        range: [figure.axis[0], figure.axis.at(-1)],
      }),
      yaxis: log
        ? logAxis(`Power (${unit})`, ...extent(traces.flatMap(({ y }) => y)))
        : axis(`${spectral ? "Power" : "Amplitude"} (${unit})`, { zeroline: true }),
      shapes: [...shapes, ...scoreSpans(figure)],
    },
    onClick,
  );
}

function drawCourses(id, figure, channel, sample, onPick) {
  const x = figure.axis[sample];
  const line = { color: colour("soft"), width: 1, dash: "dot" };
  drawLines(
    `${id}-courses`,
    figure,
    figure.conditions.flatMap((_, index) => conditionLine(figure, index, channel)),
    {
      title: figure.names[channel],
      legend: id === "contrast" ? "Contrast" : "Condition",
      shapes: [{ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line }],
    },
    (point) => onPick(figure.axis.indexOf(point.x)),
  );
}

// One condition, contrast or spectrum of each group or cleaning, in one plot.
function drawSideBySide(id, legend, members = []) {
  if (!$(id)) return;
  const choices = new Map();
  for (const member of members) {
    for (const [figure, suffix] of [[member.contrasts, ""], [member, ""], [member.spectra, ": spectrum"]]) {
      figure?.conditions?.forEach(({ name }, index) => {
        const label = labelOf(name) + suffix;
        choices.set(label, [...(choices.get(label) ?? []), { member, figure, index }]);
      });
    }
  }
  $(id).hidden = !choices.size;
  if (!choices.size) return;
  const [what, channel] = [$(`${id}-what`), $(`${id}-channel`)];
  const names = [...new Set([...choices.values()].flat().flatMap(({ figure }) => figure.names))];
  const show = () => {
    if (!what.options.length || !channel.options.length) return;
    const lines = choices.get(chosenText(what));
    const traces = lines.flatMap(({ member, figure, index }) => {
      const place = figure.names.indexOf(chosenText(channel));
      const isAlike = figure.spectral === lines[0].figure.spectral;
      return place >= 0 && isAlike
        ? conditionLine(figure, index, place, member.name, member.colour)
        : [];
    });
    const title = `${chosenText(what)} at ${chosenText(channel)}`;
    drawLines(`${id}-courses`, lines[0].figure, traces, { title, legend });
  };
  channel.replaceChildren();
  offerChoice(what, [...choices.keys()], 0, show);
  offerChoice(channel, names, Math.max(names.indexOf(chosenText($("average-channel"))), 0), show);
}

function drawTopographies(maps, figure, rows, sample, smooth, onPick) {
  const { names, layout, conditions, log, unit } = figure;
  const columns = rows.map((own) => own.map((values) => values[sample]));
  const reach = largest(columns.flat().map(Math.abs));
  const marker = log
    ? { colorscale: WARM, cmin: 0, cmax: reach }
    : { colorscale: "RdBu", cmin: -reach, cmax: reach };
  conditions.forEach(({ name }, index) => {
    const values = columns[index];
    const map = { names, values, layout, unit, marker, field: smooth?.(values), small: true };
    drawSensors(maps.children[index].id, { ...map, title: plain(labelOf(name)) }, onPick);
  });
}

function showNotes(id, figure) {
  const { conditions, nConditions, why } = figure;
  const notes = why ? [`There is no average. ${why}`] : [...figure.notes];
  if (nConditions > conditions?.length)
    notes.push(`These are the ${conditions.length} most common of ${nConditions}.`);
  const warnings = Object.entries(figure.leftOut ?? {}).map((pair) => `Left out: ${pair.join(": ")}`);
  warnings.push(...(figure.warnings ?? []));
  $(`${id}-notes`).replaceChildren(
    ...warnings.map((textContent) => element("p", { className: "warning", textContent })),
    ...notes.map((textContent) => element("p", { className: "hint", textContent })),
  );
}

function drawAverage(id, figure) {
  const { names, conditions, spectral, layout } = figure;
  showNotes(id, figure);
  $(`${id}-figures`).hidden = Boolean(figure.why);
  const maps = $(`${id}-figures`).querySelector(".topographies");
  const mapId = id === "average" ? "topography" : `${id}-map`;
  [...maps.children].forEach((plot) => Plotly.purge(plot));
  maps.replaceChildren(
    ...(conditions ?? []).map((_, index) => element("div", { id: `${mapId}-${index}` })),
  );
  if (figure.why) return;

  const rows = conditions.map((_, index) =>
    names.map((_, channel) => valuesAt(figure, index, channel)),
  );
  const hasField = layout && !figure.paired && layout.filter(Boolean).length >= 8;
  const smooth = hasField ? smoothField(layout) : null;
  const [channel, sample] = [$(`${id}-channel`), $(`${id}-sample`)];
  const pick = (control) => (value) => {
    control.value = value;
    control.onchange();
  };
  const courses = () =>
    drawCourses(id, figure, Number(channel.value), Number(sample.value), pick(sample));
  sample.onchange = () => {
    const at = figure.axis[sample.value];
    $(`${id}-at`).textContent = spectral ? `${digits(at)} Hz` : `${Math.round(1000 * at)} ms`;
    courses();
    drawTopographies(maps, figure, rows, Number(sample.value), smooth, pick(channel));
  };
  const [firstChannel, firstSample] = pointOfInterest(figure, rows);
  sample.max = figure.axis.length - 1;
  sample.value = firstSample;
  offerChoice(channel, names, firstChannel, courses);
  sample.onchange();
}

// `figures` are a task's averages: over all sessions, and then of each.
function drawAverages(figures, results) {
  shownScores = results?.Scores ?? [];
  const chooser = $("average-session");
  chooser.parentElement.hidden = figures.length < 2;
  offerChoice(chooser, figures.map(({ title }) => title ?? ""), 0, () => {
    const figure = figures[chooser.value];
    drawAverage("average", figure);
    for (const [id, own] of [["contrast", figure.contrasts], ["spectrum", figure.spectra]]) {
      $(id).hidden = !own;
      if (own) drawAverage(id, own);
    }
    drawSideBySide("groups", "Group", figure.groups);
    drawSideBySide("cleanings", "Cleaning", figure.cleanings);
  });
}
