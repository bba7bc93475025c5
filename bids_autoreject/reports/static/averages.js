// Averages, contrasts and spectra: their course at one channel, and their map at one time or
// frequency. `id` begins the ids of a figure's elements.
const MAP_PIXELS = 56;

// The sample of the largest spread over channels after the event; of a spectrum, 10 Hz.
function sampleOfInterest({ axis, spectral }, rows) {
  const courses = rows.flat();
  const size = (sample) =>
    spectral
      ? -Math.abs(axis[sample] - 10)
      : (axis[sample] >= 0) * courses.reduce((sum, values) => sum + values[sample] ** 2, 0);
  const sizes = range(axis.length).map(size);
  return sizes.indexOf(largest(sizes));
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

function drawCourses(id, figure, rows, channel, sample, onPick) {
  const { axis: x, conditions, spectral, log, unit, errors } = figure;
  const traces = conditions.flatMap(({ name, count, colour: tone }, index) => {
    const y = rows[index][channel];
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
        log ? value * Math.max(1 + sign * error[i], 0.05) : value + sign * error[i],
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
    `${id}-courses`,
    traces,
    {
      title: plain(figure.names[channel]),
      height: 380,
      showlegend: true,
      legend: { title: { text: `${id === "contrast" ? "Contrast" : "Condition"} (${figure.counted})` }, tracegroupgap: 0 },
      xaxis: axis(spectral ? "Frequency (Hz)" : "Time (s)"),
      yaxis: log
        ? logAxis(`Power (${unit})`, ...extent(traces.flatMap(({ y }) => y)))
        : axis(`${spectral ? "Power" : "Amplitude"} (${unit})`, { zeroline: true }),
      shapes: [{ type: "line", x0: x[sample], x1: x[sample], yref: "paper", y0: 0, y1: 1, line: mark }],
    },
    (point) => onPick(x.indexOf(point.x)),
  );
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

  const { levels, scales } = figure.values;
  const rows = conditions.map((_, index) =>
    names.map((_, channel) =>
      trace(levels, scales, index, channel).map((value) => (figure.log ? 10 ** value : value)),
    ),
  );
  const hasField = layout && !figure.paired && layout.filter(Boolean).length >= 8;
  const smooth = hasField ? smoothField(layout) : null;
  const [channel, sample] = [$(`${id}-channel`), $(`${id}-sample`)];
  const pick = (control) => (value) => {
    control.value = value;
    control.onchange();
  };
  const courses = () =>
    drawCourses(id, figure, rows, Number(channel.value), Number(sample.value), pick(sample));
  channel.onchange = courses;
  sample.onchange = () => {
    const at = figure.axis[sample.value];
    $(`${id}-at`).textContent = spectral ? `${digits(at)} Hz` : `${Math.round(1000 * at)} ms`;
    courses();
    drawTopographies(maps, figure, rows, Number(sample.value), smooth, pick(channel));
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
  chooser.onchange = () => {
    const figure = figures[chooser.value];
    drawAverage("average", figure);
    for (const [id, own] of [["contrast", figure.contrasts], ["spectrum", figure.spectra]]) {
      $(id).hidden = !own;
      if (own) drawAverage(id, own);
    }
  };
  chooser.onchange();
}
