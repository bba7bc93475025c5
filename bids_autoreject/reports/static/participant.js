// The participant page's figures.
function drawMap(view) {
  const { names, trials, runs } = view;
  const tones = ["good", "flagged", "repaired", "unseen", "dropped", "rejected"];
  const columns = trials.status.map((status, index) =>
    row(view.cells, index).map((cell) => (status === "rejected" ? 4 + (cell === BAD) : cell)),
  );
  const tickvals = range(names.length).filter(
    (index) => index % Math.ceil(names.length / 66) === 0,
  );
  let end = 0;
  const spans = runs.map((run) => ({
    name: run.name,
    start: end + 0.5,
    end: (end += run.count) + 0.5,
  }));
  const upright = (x, line) => ({ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line });
  draw(
    "map",
    [
      {
        type: "heatmap",
        z: names.map((_, channel) => columns.map((cells) => cells[channel])),
        x0: 1,
        dx: 1,
        zmin: -0.5,
        zmax: tones.length - 0.5,
        colorscale: tones.flatMap((tone, index) =>
          [index, index + 1].map((edge) => [edge / tones.length, colour(tone)]),
        ),
        showscale: false,
        hoverinfo: "none",
      },
    ],
    {
      height: 90 + Math.max(tickvals.length * 10, Math.min(names.length * 18, 360)),
      margin: { l: 80, r: 10, t: 28, b: 50 },
      xaxis: axis("Trial (count, in order of onset)", { showgrid: false, range: [0.5, end + 0.5] }),
      yaxis: axis("Channel", {
        range: [names.length - 0.5, -0.5],
        tickvals,
        ticktext: tickvals.map((index) => plain(names[index])),
        tickfont: { size: 9 },
        showgrid: false,
      }),
      shapes: [
        upright(1, { color: colour("alert"), width: 1.5, dash: "dot" }),
        ...spans.slice(1).map(({ start }) => upright(start, { color: colour("soft"), width: 1 })),
      ],
      annotations: spans
        .filter((_, index) => index % Math.ceil(runs.length / 16) === 0)
        .map((span) => ({
          text: plain(span.name),
          x: (span.start + span.end) / 2,
          yref: "paper",
          y: 1,
          yanchor: "bottom",
          showarrow: false,
        })),
    },
    (point) => {
      showTrial(point.x - 1, point.y);
      $("viewer").scrollIntoView({ behavior: "smooth" });
    },
  );
  $("map").removeAllListeners("plotly_hover");
  $("map").on("plotly_hover", ({ points: [point] }) => {
    $("map-readout").textContent =
      `${names[point.y]} in ${describeTrial(view, point.x - 1)}. Click to open it below.`;
  });
}

function drawWorth({ names, worth, layout }) {
  if (!$("worth-map")) return;
  $("worth-map").hidden = !worth;
  if (!worth) return;
  // A few channels at the eyes gain far more than the rest, and would take the whole scale.
  const known = worth.filter((value) => value !== null).sort((a, b) => a - b);
  const cmax = Math.max(1.5, known[Math.floor(0.9 * known.length)]);
  const marker = { colorscale: "Cividis", cmin: Math.min(1, known[0]), cmax };
  drawSensors("worth-map", { names, values: worth, layout, title: "Worth", unit: "× trials", marker });
}

function drawSignals(view) {
  const stages = {};
  for (const [name, stage] of Object.entries(view.stages)) {
    stages[name] = {
      title: `${name === "before" ? "Before" : "After"}: ${stage.n} trials`,
      names: view.evokedNames,
      rows: view.evokedNames.map((_, index) => trace(stage.levels, stage.scales, index)),
    };
  }
  if (!view.hasWindows) drawButterflies(view.times, stages, view.unit);
  drawSpectra(view.spectra);
}

function drawContacts({ contacts, anatomy, names, badFraction }) {
  $("contacts").hidden = !contacts;
  if (!contacts) return;
  $("contacts-note").textContent = anatomy
    ? "Contacts, coloured by their share of bad trials, projected on slices through their median position."
    : "Contacts, coloured by their share of bad trials. The dataset has no anatomical image for them.";
  const { values, marker } = badFractionFigure({ names, badFraction });
  const labels = ["x, left to right (mm)", "y, back to front (mm)", "z, down to up (mm)"];
  [
    ["Sagittal", 1, 2],
    ["Coronal", 0, 2],
    ["Axial", 0, 1],
  ].forEach(([title, across, up], plane) => {
    const image = anatomy && {
      type: "heatmap",
      x: anatomy.axes[across],
      y: anatomy.axes[up],
      z: anatomy.axes[up].map((_, index) => row(anatomy.planes, plane, index)),
      colorscale: [
        [0, "#000"],
        [1, "#fff"],
      ],
      showscale: false,
      hoverinfo: "skip",
    };
    const dots = {
      mode: "markers",
      x: contacts.map((xyz) => xyz[across]),
      y: contacts.map((xyz) => xyz[up]),
      text: names.map(plain),
      marker: {
        ...marker,
        size: 10,
        color: values,
        line: { color: "#56b4e9", width: 1.5 },
        showscale: plane === 2,
        colorbar: { title: { text: "% bad" }, thickness: 12 },
      },
      hovertemplate: "%{text}: %{marker.color:.3r} %<extra></extra>",
    };
    const layout = {
      title,
      height: 380,
      xaxis: axis(labels[across], { constrain: anatomy ? "domain" : "range" }),
      yaxis: axis(labels[up], { scaleanchor: "x", constrain: anatomy ? "domain" : "range" }),
    };
    draw(`plane-${plane}`, [image, dots].filter(Boolean), layout);
  });
}

function drawThreshold(view, channel) {
  const { unit, curves, histograms } = view;
  const shared = view.fit.threshold !== null;
  const index = shared ? 0 : channel;
  const threshold = shared ? view.fit.threshold * view.scale : view.thresholds[channel];
  $("curve-chooser").hidden = shared;
  $("curve-channel").value = channel;
  const edges = row(histograms, index, 0);
  if (threshold === null || Number.isNaN(edges[0])) {
    for (const id of ["curve", "histogram"])
      drawNothing(id, `${view.names[channel]} has no threshold: it is marked bad or flat, or the method is none.`);
    return;
  }
  const name = shared ? "All channels" : plain(view.names[channel]);
  const xaxis = (title) => logAxis(`${title} (${unit})`, ...extent(edges));
  const shapes = [
    {
      type: "line",
      x0: threshold,
      x1: threshold,
      yref: "paper",
      y0: 0,
      y1: 1,
      line: { color: colour("ink"), dash: "dash", width: 1.5 },
    },
  ];
  const errors = row(curves, index, 1).map((error) => (Number.isFinite(error) ? error : null));
  draw(
    "curve",
    [
      {
        x: row(curves, index, 0),
        y: errors,
        mode: "lines+markers",
        marker: { size: 4 },
        line: { color: colour("repaired") },
      },
    ],
    {
      title: `${name}: threshold ${digits(threshold)} ${unit} (dashed)`,
      xaxis: xaxis("Candidate threshold"),
      yaxis: logAxis(`Cross-validation error (${unit})`, ...extent(errors)),
      shapes,
    },
  );
  const counts = [
    ["real", "flagged"],
    ["interpolated", "repaired"],
  ].map(([label, tone], half) => ({
    name: label,
    x: edges,
    y: row(histograms, index, half + 1).map((count) => count || 0),
    mode: "lines",
    fill: "tozeroy",
    fillcolor: `${colour(tone)}44`,
    line: { shape: "hv", color: colour(tone) },
  }));
  draw(
    "histogram",
    counts.filter(({ y }) => y.some(Boolean)),
    {
      title: `${name}: peak-to-peak values`,
      showlegend: true,
      xaxis: xaxis("Peak to peak"),
      yaxis: axis("Trials (count)"),
      shapes,
    },
  );
}

function drawLoss({ fit, scale, unit }) {
  $("loss").hidden = $("loss-note").hidden = !fit.loss;
  if (!fit.loss) return;
  const [levels, rhos] = [fit.consensus_grid, fit.n_interpolate_grid];
  const [x, y] = [levels.indexOf(fit.consensus), rhos.indexOf(fit.n_interpolate)];
  const z = rhos.map((_, rho) =>
    fit.loss.map((losses) => (losses[rho] === null ? null : losses[rho] * scale)),
  );
  $("loss-note").textContent =
    `Chosen (outlined): repair up to ρ = ${fit.n_interpolate} channels, and reject at κ = ${fit.kappa} bad channels. ` +
    "Among errors that cross-validation cannot tell apart, the choice gives the most precise average for the fewest lost trials. Blank pairs are not possible." +
    (fit.residual_factor
      ? ` The refined stage then made the final decisions, flagging residuals over ${digits(fit.residual_factor)} times the typical.`
      : "");
  const text = z.map((losses) => losses.map((loss) => (loss === null ? "" : loss.toPrecision(4))));
  draw(
    "loss",
    [
      {
        type: "heatmap",
        z,
        text,
        texttemplate: "%{text}",
        hoverinfo: "skip",
        colorscale: WARM,
        xgap: 2,
        ygap: 2,
        colorbar: { title: { text: `Error (${unit})` }, thickness: 12 },
      },
    ],
    {
      height: 130 + 45 * rhos.length,
      title: "Cross-validation error of ρ and κ",
      xaxis: axis("Consensus: κ as a share of the channels (%)", {
        tickvals: range(levels.length),
        ticktext: levels.map((level) => digits(100 * level)),
        showgrid: false,
      }),
      yaxis: axis("ρ (channels)", {
        tickvals: range(rhos.length),
        ticktext: rhos.map(String),
        showgrid: false,
      }),
      shapes: [
        {
          type: "rect",
          x0: x - 0.5,
          x1: x + 0.5,
          y0: y - 0.5,
          y1: y + 0.5,
          line: { color: colour("repaired"), width: 4 },
        },
      ],
    },
  );
}

function openFit(view) {
  const { names, thresholds, badFraction } = view;
  const fitted = badFraction.map((share, index) => (thresholds[index] === null ? -1 : share));
  fillSelect($("curve-channel"), names);
  $("curve-channel").onchange = () => drawThreshold(view, Number($("curve-channel").value));
  drawThreshold(view, fitted.indexOf(largest(fitted)));
}

function viewSteps(view) {
  const { names, layout, unit, thresholds } = view;
  const pick = (channel) => drawThreshold(view, channel);
  const contrasts = STORED["contrast-data"][`${view.family} ${view.kind}`];
  const results = STORED["score-data"][view.family];
  return [
    () => drawAverages([{ ...view.averages, contrasts }], results),
    () => drawResults(results, false),
    () => drawMap(view),
    () =>
      openViewer(view, (trial) =>
        Plotly.relayout("map", { "shapes[0].x0": trial + 1, "shapes[0].x1": trial + 1 }),
      ),
    wireViewer,
    () => drawSubtracted(view),
    () => drawComponents(view),
    () => drawWorth(view),
    () => drawSignals(view),
    () =>
      drawSensors(
        "threshold-map",
        {
          names,
          values: thresholds,
          layout,
          title: "Threshold",
          unit,
          marker: { colorscale: "Cividis" },
        },
        pick,
      ),
    () => drawSensors("fraction-map", badFractionFigure(view), pick),
    () => drawContacts(view),
    () => openFit(view),
    () => drawLoss(view),
  ];
}

offer(DATA.views, viewSteps);
