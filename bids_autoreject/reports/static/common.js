// What both pages share: the data, colours, and the figures that they have in common.
const $ = (id) => document.getElementById(id);
const DATA = STORED.data;
const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
const chosenText = (select) => select.selectedOptions[0]?.textContent;
const colour = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const range = (count) => Array.from({ length: count }, (_, index) => index);
const largest = (values) =>
  values.reduce((most, value) => (value > most ? value : most), -Infinity);
const digits = (value) => String(Number(value.toPrecision(3)));
const median = (values) =>
  values
    .filter(Number.isFinite)
    .sort((a, b) => a - b)
    .find((_, i, all) => i === all.length >> 1);
const NARROW = 480;
const WARM = [
  [0, "#fff7e0"],
  [0.3, "#f5b942"],
  [0.65, "#c8500a"],
  [1, "#4a1400"],
];

// Plotly reads tags in its labels, so text from the dataset is escaped on the way in.
const plain = (text) =>
  String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

// A condition as people read it: a bare code is followed by its meaning.
const labelOf = (name) => (Object.hasOwn(DATA.labels, name) ? DATA.labels[name] : name);

// The innermost row at these indices of a packed array.
function row(packed, ...indices) {
  const width = packed.shape.at(-1);
  const start =
    width * indices.reduce((offset, index, axis) => offset * packed.shape[axis] + index, 0);
  return Array.from(packed.values.subarray(start, start + width));
}

function trace(levels, scales, ...indices) {
  const [lowest, step] = row(scales, ...indices);
  return row(levels, ...indices).map((level) => lowest + level * step);
}

const axis = (title, more = {}) => ({
  title: { text: title, standoff: 8 },
  automargin: true,
  ticklabelstandoff: 3,
  zeroline: false,
  gridcolor: "#eceef1",
  ...more,
});

// Labelled at 1, 2 and 5 of each decade between these values, or more finely if they are close.
function logAxis(title, low, high) {
  const steps = high / low > 300 ? [1] : high / low > 8 ? [1, 2, 5] : [1, 1.5, 2, 3, 4, 5, 7];
  const first = Math.floor(Math.log10(low));
  const tickvals = range(Math.ceil(Math.log10(high)) - first + 1).flatMap((decade) =>
    steps.map((step) => step * 10 ** (first + decade)),
  );
  return axis(title, {
    type: "log",
    range: [Math.log10(low / 1.03), Math.log10(high * 1.03)],
    tickvals,
    ticktext: tickvals.map(digits),
  });
}

function extent(values) {
  const positive = values.filter((value) => value > 0 && Number.isFinite(value));
  return positive.length
    ? [-largest(positive.map((value) => -value)), largest(positive)]
    : [0.1, 1];
}

const saveButton = (format, icon, scale) => ({
  name: format,
  title: `Save as ${format.toUpperCase()}`,
  icon,
  click: (plot) => {
    const { id: filename, clientWidth: width, clientHeight: height } = plot;
    Plotly.downloadImage(plot, { format, filename, width, height, scale });
  },
});
const SAVE_BUTTONS = [saveButton("svg", Plotly.Icons.disk, 1), saveButton("png", Plotly.Icons.camera, 3)];
const PLOT_CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [[...SAVE_BUTTONS, "zoom2d", "pan2d", "resetScale2d"]],
};

function draw(id, traces, { title, ...layout }, onClick) {
  const holder = $(id);
  if (holder.classList.contains("empty")) holder.replaceChildren();
  holder.classList.remove("empty");
  const base = {
    height: 330,
    margin: { l: 70, r: 20, t: title ? 40 : 20, b: 50 },
    font: { family: "system-ui, sans-serif", size: 12, color: colour("ink") },
    title: { text: title ?? "", font: { size: 14 } },
    showlegend: false,
    hovermode: "closest",
  };
  if (holder.clientWidth < NARROW) {
    base.margin = { ...base.margin, l: 50, r: 8 };
    // Beside the plot, a legend would leave it no room. It goes below, and the figure grows.
    const names = traces.filter((own) => own.name && own.showlegend !== false);
    if (layout.showlegend) {
      const height = layout.height ?? base.height;
      const y = -60 / (height - base.margin.t - base.margin.b);
      const room = 20 * names.length + (layout.legend?.title ? 40 : 20);
      base.margin.b += room;
      layout.height = height + room;
      layout.legend = { ...layout.legend, x: 0, y, xanchor: "left", yanchor: "top", maxheight: room };
    }
  }
  // The settings are given once: Plotly.react never ends if its buttons' functions seem new.
  const config = holder.data ? undefined : PLOT_CONFIG;
  Plotly.react(holder, traces, { ...base, ...layout }, config);
  holder.removeAllListeners("plotly_click");
  if (onClick) holder.on("plotly_click", (event) => onClick(event.points[0]));
}

function drawNothing(id, message) {
  Plotly.purge($(id));
  $(id).className = "empty";
  $(id).textContent = message;
}

// Many lines as one trace with gaps, which draws far faster than a trace for each.
function lines(x, rows, labels, line) {
  return {
    x: rows.flatMap(() => [...x, null]),
    y: rows.flatMap((values) => [...values, null]),
    text: labels.flatMap((label) => Array(x.length + 1).fill(plain(label))),
    mode: "lines",
    line,
  };
}

// `stages` holds before and after, each with a title, channel names and a row for each channel.
function drawButterflies(times, stages, unit) {
  const reach =
    1.05 *
    largest(
      Object.values(stages).flatMap(({ rows }) =>
        rows.map((values) => largest(values.map(Math.abs))),
      ),
    );
  for (const [name, tone] of [
    ["before", "soft"],
    ["after", "repaired"],
  ]) {
    const stage = stages[name];
    if (!stage) {
      drawNothing(`evoked-${name}`, "Every trial was rejected, so there is no average.");
      continue;
    }
    const hovertemplate = `%{text}: %{y:.3r} ${unit}<extra></extra>`;
    draw(
      `evoked-${name}`,
      [
        {
          ...lines(times, stage.rows, stage.names, { color: colour(tone), width: 0.6 }),
          hovertemplate,
        },
      ],
      {
        title: stage.title,
        xaxis: axis("Time (s)"),
        yaxis: axis(`Amplitude (${unit})`, { range: [-reach, reach] }),
      },
    );
  }
}

// Power before and after cleaning, at one channel or at each frequency's median or largest.
function drawSpectra({ axis: x, names, stages, unit }) {
  const summaries = { "the median channel": median, "the largest channel": largest };
  const select = $("spectra-channel");
  offerChoice(select, [...Object.keys(summaries), ...names], 0, () => {
    const index = select.value - Object.keys(summaries).length;
    const traces = Object.entries(stages).map(([name, { levels, scales }]) => {
      const rows = (index < 0 ? range(names.length) : [index]).map((at) => trace(levels, scales, at));
      const summary = index < 0 ? summaries[chosenText(select)] : median;
      return {
        x,
        y: x.map((_, bin) => 10 ** summary(rows.map((values) => values[bin]))),
        name,
        mode: "lines",
        line: { color: colour(name === "before" ? "flagged" : "repaired"), width: name === "before" ? 3 : 1.7 },
        hovertemplate: `%{x} Hz: %{y:.3r} ${unit}<extra>${name}</extra>`,
      };
    });
    draw("spectra", traces, {
      title: plain(`Before and after, at ${chosenText(select)}`),
      showlegend: true,
      xaxis: axis("Frequency (Hz)", { range: [x[0], x.at(-1)] }),
      yaxis: logAxis(`Power (${unit})`, ...extent(traces.flatMap(({ y }) => y))),
    });
  });
}

function drawBars(id, { names, values, title, unit }, onPick) {
  const bars = {
    type: "bar",
    x: range(names.length),
    y: values,
    hovertext: names.map(plain),
    marker: { color: colour("repaired") },
  };
  const step = Math.ceil(names.length / 32);
  const tickvals = bars.x.filter((index) => index % step === 0);
  draw(
    id,
    [{ ...bars, hovertemplate: `%{hovertext}: %{y:.3r} ${unit}<extra></extra>` }],
    {
      title,
      height: 400,
      xaxis: axis("Channel", {
        tickangle: -90,
        tickvals,
        ticktext: tickvals.map((index) => plain(names[index])),
      }),
      yaxis: axis(`${title} (${unit})`, { rangemode: "tozero" }),
    },
    onPick && ((point) => onPick(point.pointIndex)),
  );
}

// Sensors from above, coloured by value, and over a `field` if there is one; without positions, a
// bar for each.
function drawSensors(id, figure, onPick) {
  const { names, values, layout, title, unit, marker, field, small } = figure;
  if (!layout) return drawBars(id, figure, onPick);
  const shown = range(names.length).filter((index) => layout[index]);
  // Planar gradiometers come in pairs at one place: set each pair side by side.
  const shift = (index) => {
    const same = shown.filter((other) =>
      layout[other].every((value, i) => Math.abs(value - layout[index][i]) < 0.005),
    );
    return (same.indexOf(index) - (same.length - 1) / 2) * 0.075;
  };
  const points = (indices, more) => ({
    mode: "markers",
    x: indices.map((index) => layout[index][0] + shift(index)),
    y: indices.map((index) => layout[index][1]),
    text: indices.map((index) => plain(names[index])),
    customdata: indices,
    ...more,
  });
  const usual = shown.length > 150 ? 10 : shown.length > 40 ? 15 : 22;
  const size = field ? 6 : small ? 0.65 * usual : usual;
  const { colorscale, cmin: zmin, cmax: zmax } = marker;
  const image = { type: "heatmap", ...field?.pixels, colorscale, zmin, zmax, zsmooth: "best" };
  const known = shown.filter((index) => values[index] !== null);
  const line = { color: colour("dropped"), width: 1.5 };
  const layer = field ? "above" : "below";
  const reach = Math.max(
    1.15,
    0.08 + largest(shown.flatMap((index) => layout[index].map(Math.abs))),
  );
  draw(
    id,
    [
      ...(field ? [{ ...image, showscale: false, hoverinfo: "skip" }] : []),
      points(known, {
        marker: {
          size,
          color: known.map((index) => values[index]),
          line: { color: colour("soft"), width: 0.7 },
          colorbar: { title: { text: unit }, thickness: 12, len: 0.8 },
          ...marker,
        },
        hovertemplate: `%{text}: %{marker.color:.3r} ${unit}<extra></extra>`,
      }),
      points(
        shown.filter((index) => values[index] === null),
        {
          marker: { size: size * 0.7, symbol: "x-thin-open", color: colour("ink") },
          hovertemplate: "%{text}: marked bad, or otherwise left out<extra></extra>",
        },
      ),
    ],
    {
      title: small ? title : `${title}, seen from above`,
      height: small ? 280 : 420,
      margin: { l: 10, r: 10, t: 40, b: 10 },
      xaxis: { visible: false, range: [-reach, reach] },
      yaxis: { visible: false, range: [-reach, reach], scaleanchor: "x" },
      shapes: [
        ...(field ? [{ type: "path", path: field.mask, layer, fillcolor: "#fff", fillrule: "evenodd", line: { width: 0 } }] : []),
        { type: "circle", x0: -1, x1: 1, y0: -1, y1: 1, line, layer },
        { type: "path", path: "M-0.12,0.993L0,1.13L0.12,0.993", line, layer },
      ],
    },
    onPick && ((point) => onPick(point.customdata)),
  );
}

function badFractionFigure({ names, badFraction, layout }) {
  const values = badFraction.map((share) => (share === null ? null : 100 * share));
  return {
    names,
    values,
    layout,
    title: "Trials bad",
    unit: "%",
    marker: { colorscale: WARM, cmin: 0, cmax: Math.max(20, largest(values)) },
  };
}

function fillSelect(select, labels) {
  select.replaceChildren(...labels.map((label, index) => new Option(label, index)));
}

// Choices last for as long as the browser's tab, so that Back and other figures find them again.
const memoryKey = (name) => `bids_autoreject ${location.pathname} ${name}`;
const remembered = new Map();

function remember(name, value) {
  remembered.set(name, value);
  try {
    sessionStorage.setItem(memoryKey(name), JSON.stringify(value));
  } catch {
    // Storage is switched off, so the choice lasts for this page.
  }
}

function recalled(name) {
  try {
    return remembered.get(name) ?? JSON.parse(sessionStorage.getItem(memoryKey(name)));
  } catch {
    return null;
  }
}

// Fill a menu, and `show` the reader's earlier choice if it is there, or else the `usual` one.
function offerChoice(select, labels, usual, show) {
  fillSelect(select, labels);
  const earlier = labels.indexOf(recalled(select.id));
  select.value = earlier < 0 ? usual : earlier;
  select.onchange = () => {
    remember(select.id, chosenText(select));
    show();
  };
  show();
}

// Show one of `items`: that which the address names, or that which was chosen last. `steps` gives
// an item's drawing jobs, which run one at a time so that the page can be read meanwhile.
function offer(items, steps) {
  const show = () => {
    const chosen = $("view").value;
    const item = items[chosen];
    document.body.dataset.ready = "false";
    document.body.dataset.cut = item?.hasWindows ? "windows" : "trials";
    const jobs = item ? steps(item, Number(chosen)) : [];
    const next = () => {
      if ($("view").value !== chosen) return;
      jobs.shift()?.();
      if (jobs.length) setTimeout(next);
      else document.body.dataset.ready = "true";
    };
    setTimeout(next);
    $("view").blur();
  };
  const asked = [...new URLSearchParams(location.search)];
  const named = items.find((item) => asked.every(([key, value]) => item[key] === value));
  const isNewVisit = performance.getEntriesByType("navigation")[0]?.type === "navigate";
  if (asked.length && named && isNewVisit) remember("view", named.title);
  $("chooser").hidden = !items.length;
  const titles = items.map((item) => item.title);
  offerChoice($("view"), titles, Math.max(items.indexOf(named), 0), show);
}
