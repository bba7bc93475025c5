// The group page's tables and figures.
function makeSortable(table, number) {
  const order = new Intl.Collator("en", { numeric: true });
  const headings = [...table.querySelectorAll("th")];
  const sort = (column, sign) => {
    headings.forEach((other) => other.removeAttribute("aria-sort"));
    headings[column].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const isText = headings[column].classList.contains("text");
    const keyed = [...table.tBodies[0].rows].map((line) => {
      const { dataset, textContent, firstElementChild } = line.cells[column];
      const text = firstElementChild?.type === "checkbox" ? `${!firstElementChild.checked}` : textContent;
      return [isText ? text : Number(dataset.sort ?? text), line];
    });
    // What is not known goes last either way.
    const compare = isText
      ? (a, b) => sign * order.compare(a, b)
      : (a, b) => Number.isNaN(a) - Number.isNaN(b) || sign * (a - b) || 0;
    keyed.sort(([a], [b]) => compare(a, b));
    table.tBodies[0].replaceChildren(...keyed.map(([, line]) => line));
    remember(`sort ${number}`, [column, sign]);
  };
  headings.forEach((heading, column) => {
    heading.tabIndex = 0;
    heading.onkeydown = (event) => event.key === "Enter" && heading.click();
    heading.onclick = () => sort(column, heading.getAttribute("aria-sort") === "ascending" ? -1 : 1);
  });
  const earlier = recalled(`sort ${number}`);
  if (earlier?.[0] < headings.length) sort(...earlier);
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

// --exclude takes the place of every list in the study file. So once a tick has changed, the
// command names all who are ticked, for every task, even if that is nobody.
function offerExclusion({ command, excludes, differsByTask }) {
  const boxes = [...document.querySelectorAll(".verdicts input")];
  const named = boxes.filter((box) => box.defaultChecked).map((box) => box.value);
  // Ticks are forgotten when the group level has been run with others.
  const memory = `ticks ${JSON.stringify([command, excludes, named])}`;
  const chosen = new Set(recalled(memory) ?? [...excludes, ...named]);
  const show = () => {
    const isChanged = recalled(memory) !== null;
    const isSpelledOut = isChanged ? chosen.size || excludes.length || named.length : chosen.size && !differsByTask;
    for (const box of boxes) box.checked = isChanged ? chosen.has(box.value) : box.defaultChecked;
    const labels = isSpelledOut ? ["--exclude", ...[...chosen].sort().map(shellWord)] : [];
    $("rerun").textContent = [command, ...labels].join(" ");
  };
  for (const box of boxes) {
    box.autocomplete = "off"; // or Back would restore the ticks by their places, which sorting moves
    box.onchange = () => {
      if (box.checked) chosen.add(box.value);
      else chosen.delete(box.value);
      remember(memory, [...chosen]);
      show();
    };
  }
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
