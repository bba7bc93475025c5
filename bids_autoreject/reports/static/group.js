// The group page's tables and figures.
function makeSortable(table) {
  const order = new Intl.Collator("en", { numeric: true });
  table.querySelectorAll("th").forEach((heading, column) => {
    heading.tabIndex = 0;
    heading.onkeydown = (event) => event.key === "Enter" && heading.click();
    heading.onclick = () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      table.querySelectorAll("th").forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const compare = heading.classList.contains("text") ? order.compare : (a, b) => a - b;
      const key = (line) => line.cells[column].dataset.sort ?? line.cells[column].textContent;
      table.tBodies[0].append(
        ...[...table.tBodies[0].rows].sort((a, b) => sign * compare(key(a), key(b))),
      );
    };
  });
}

function filterRows() {
  const wanted = $("find").value.toLowerCase();
  for (const line of document.querySelectorAll(".panel tbody tr")) {
    const text = `${line.cells[0].textContent} ${line.lastElementChild.textContent}`.toLowerCase();
    line.hidden =
      !text.includes(wanted) || ($("only-outliers").checked && !line.querySelector(".outlier"));
  }
}

// A fixed sideways scatter, so that the page looks the same each time.
const jitter = (index) => (((index + 1) * 0.6180339887) % 1) * 0.6 - 0.3;
const box = (x, y) => ({
  type: "box",
  x,
  y,
  boxpoints: false,
  width: 0.7,
  fillcolor: "#f5f6f8",
  line: { color: colour("dropped"), width: 1 },
  hoverinfo: "skip",
});

function dots(members, unit, outliers) {
  const marker = outliers
    ? { color: colour("alert"), symbol: "diamond", size: 11 }
    : { color: colour("repaired"), size: members.length > 200 ? 4 : 8, opacity: 0.7 };
  return {
    mode: outliers && members.length <= 6 ? "markers+text" : "markers",
    x: members.map(({ x }) => x),
    y: members.map(({ y }) => y),
    text: members.map(({ person }) => plain(person.name)),
    customdata: members.map(({ person }) => person.link),
    textposition: "top center",
    cliponaxis: false,
    marker,
    hovertemplate: `%{text}: %{y:.3r} ${unit}<extra></extra>`,
  };
}

const openReport = (point) => point.customdata && location.assign(point.customdata);

function drawDistributions({ rows, unit }) {
  const figures = [
    ["worth", "Worth", "× trials", 1],
    ["retention", "Trials kept", "%", 100],
    ["threshold", "Median threshold", unit, 1],
    ["bad_cells", "Bad cells", "%", 100],
    ["n_bad_channels", "Bad channels", "count", 1],
  ];
  for (const [key, title, ownUnit, factor] of figures) {
    const members = rows
      .map((person, index) => ({ person, x: jitter(index), y: factor * person[key] }))
      .filter(({ person }) => person[key] !== null);
    if (!members.length) {
      drawNothing(`plot-${key}`, `${title} is not known for these results.`);
      continue;
    }
    const part = (outliers) =>
      dots(
        members.filter(({ person }) => person.outliers.includes(key) === outliers),
        ownUnit,
        outliers,
      );
    draw(
      `plot-${key}`,
      [
        box(
          members.map(() => 0),
          members.map(({ y }) => y),
        ),
        part(false),
        part(true),
      ],
      {
        title,
        xaxis: { visible: false, range: [-0.6, 0.6] },
        yaxis: axis(
          `${title} (${ownUnit})`,
          key === "retention" ? retentionRange(members) : { rangemode: "tozero" },
        ),
      },
      openReport,
    );
  }
}

const retentionRange = (members) => ({
  range: [Math.min(78, -largest(members.map(({ y }) => -y)) - 4), 102],
});

function drawConditions({ rows, conditions, nConditions }) {
  const members = conditions.flatMap(([, values], column) =>
    values.map(([index, share]) => ({
      person: rows[index],
      column,
      x: column + jitter(index),
      y: 100 * share,
    })),
  );
  draw(
    "by-condition",
    [
      box(
        members.map(({ column }) => column),
        members.map(({ y }) => y),
      ),
      dots(members, "%", false),
    ],
    {
      title:
        nConditions > conditions.length
          ? `The ${conditions.length} most common of ${nConditions} conditions`
          : undefined,
      xaxis: axis("Condition", {
        tickvals: range(conditions.length),
        ticktext: conditions.map(([name]) => plain(labelOf(name))),
        range: [-0.6, conditions.length - 0.4],
      }),
      yaxis: axis("Trials kept (%)", retentionRange(members)),
    },
    openReport,
  );
}

function drawSensorFigures({ sensors, rows, unit, averages, hasWindows }) {
  $("averages-note").textContent = "";
  if (!sensors) {
    for (const id of ["sensor-map", "worst-sensors", "evoked-before", "evoked-after", "spectra"])
      drawNothing(id, averages[0].why ?? "Nobody in the grand average has these channels.");
    return;
  }
  const figure = badFractionFigure(sensors);
  drawSensors("sensor-map", figure);
  const worst = range(figure.names.length)
    .sort((a, b) => figure.values[b] - figure.values[a])
    .slice(0, 15);
  drawBars("worst-sensors", {
    ...figure,
    names: worst.map((index) => figure.names[index]),
    values: worst.map((index) => figure.values[index]),
  });
  const stages = {};
  for (const [name, { n, names, values }] of Object.entries(sensors.stages)) {
    stages[name] = {
      title: `${name === "before" ? "Before" : "After"} (n = ${n})`,
      names,
      rows: names.map((_, index) => row(values, index)),
    };
  }
  const others = rows.length - (sensors.stages.before?.n ?? 0);
  $("averages-note").textContent =
    "All conditions together. Every participant and session counts once." +
    (others ? ` ${others} are left out, as from the grand average.` : "");
  if (!hasWindows) drawButterflies(sensors.times, stages, unit);
  drawSpectra(sensors.spectra);
}

// A label is letters and digits, but that of an odd folder must not steer a shell.
const shellWord = (word) => (/^[\w+-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);

function offerExclusion({ command, excludes }) {
  const chosen = new Set(excludes);
  const boxes = document.querySelectorAll(".verdicts input");
  const show = () => {
    boxes.forEach((box) => (box.checked = chosen.has(box.value)));
    const labels = [...chosen].sort().map(shellWord);
    $("rerun").textContent = [command, ...(labels.length ? ["--exclude"] : []), ...labels].join(" ");
  };
  for (const box of boxes)
    box.onchange = () => {
      if (!chosen.delete(box.value)) chosen.add(box.value);
      show();
    };
  show();
}

offerExclusion(DATA.rerun);
document.querySelectorAll("table.sortable").forEach(makeSortable);
if (DATA.panels.length) $("find").oninput = $("only-outliers").onchange = filterRows;
offer(DATA.panels, (panel, index) => {
  document.querySelectorAll(".panel").forEach((table, position) => {
    table.hidden = position !== index;
  });
  const jobs = [drawDistributions, drawSensorFigures, drawConditions];
  return [
    () => drawAverages(panel.averages, panel.results),
    () => drawResults(panel.results, true),
    ...jobs.map((job) => () => job(panel)),
  ];
});
