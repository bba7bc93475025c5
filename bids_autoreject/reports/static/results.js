// Scores with their errors, as a table and a plot, and power over time.
const MOST_PLOTTED = 40;
const figureText = (value) => (value === null ? "n/a" : digits(value));

// What tells these lines apart, besides their condition.
const tellingKeys = (lines) =>
  ["session", "group", "cleaning"].filter((key) => new Set(lines.map((line) => line[key])).size > 1);
const keyText = (line, key) =>
  ({ session: `ses-${line.session}`, group: line.group || "all", cleaning: line.cleaning })[key];
const lineName = (line, keys) =>
  [labelOf(line.condition), ...keys.map((key) => keyText(line, key))].join(" · ");

function tableRow(tag, texts, numbers) {
  const line = element("tr");
  line.append(
    ...texts.map((textContent) => element(tag, { className: "text", textContent })),
    ...numbers.map((textContent) => element(tag, { textContent })),
  );
  return line;
}

// `rows` have a line and its figures: the value, the error, the people and the trials.
function scoreTable(rows, keys, isGroup) {
  const table = element("table", { className: "scores" });
  const unit = rows[0].line.unit;
  const headings = keys.map((key) => key[0].toUpperCase() + key.slice(1));
  const counts = isGroup ? ["Standard error", "People", "Trials"] : ["SME", "Trials"];
  table.createTHead().append(tableRow("th", ["Condition", ...headings], [`Value (${unit})`, ...counts]));
  table.createTBody().append(
    ...rows.map(({ line, figures: [value, error, people, trials] }) =>
      tableRow(
        "td",
        [labelOf(line.condition), ...keys.map((key) => keyText(line, key))],
        [figureText(value), figureText(error), ...(isGroup ? [people] : []), trials],
      ),
    ),
  );
  return table;
}

function drawScorePlot(id, rows, keys) {
  const shown = rows.slice(0, MOST_PLOTTED);
  const cleanings = [...new Set(shown.map(({ line }) => line.cleaning))];
  const points = {
    mode: "markers",
    x: shown.map(({ figures }) => figures[0]),
    y: range(shown.length),
    error_x: { array: shown.map(({ figures }) => figures[1]), color: colour("soft"), width: 0 },
    marker: {
      size: 9,
      color: shown.map(({ line }) => DATA.palette[cleanings.indexOf(line.cleaning) % DATA.palette.length]),
    },
    hovertemplate: "%{x:.3r}<extra></extra>",
  };
  draw(id, [points], {
    height: 110 + 22 * shown.length,
    xaxis: axis(`Value and error (${rows[0].line.unit})`, { zeroline: true }),
    yaxis: axis("", {
      range: [shown.length - 0.5, -0.5],
      tickvals: points.y,
      ticktext: shown.map(({ line }) => plain(lineName(line, keys))),
    }),
  });
}

// A heading and the words for a score. A `select` follows where there is more than one choice.
function resultBlock({ name, asked }, label, choices) {
  const block = element("div");
  block.append(element("h3", { textContent: name }));
  if (asked?.words) block.append(element("p", { className: "hint", textContent: `It is ${asked.words}.` }));
  const select = element("select");
  fillSelect(select, choices);
  const chooser = element("label", { textContent: `${label} `, hidden: choices.length < 2 });
  chooser.append(select);
  block.append(chooser);
  $("result-figures").append(block);
  return [block, select];
}

function drawScore(score, id, isGroup) {
  const { lines } = score;
  const channels = [...new Set(lines.flatMap(({ parts }) => parts))];
  const [block, select] = resultBlock(score, "Channel", channels);
  const [pair, frame] = ["pair", "scroll"].map((className) => element("div", { className }));
  pair.append(frame, element("div", { id }));
  block.append(pair);
  select.value = Math.max(channels.indexOf(chosenText($("average-channel"))), 0);
  select.onchange = () => {
    const rows = lines
      .map((line) => ({ line, figures: line.figures[line.parts.indexOf(chosenText(select))] }))
      .filter(({ figures }) => figures);
    frame.replaceChildren(scoreTable(rows, tellingKeys(lines), isGroup));
    drawScorePlot(id, rows, tellingKeys(lines));
  };
  select.onchange();
}

function drawTimeCourse(course, id, isGroup) {
  const { lines } = course;
  const choices = new Map([["every condition", lines.filter(({ group }) => !group)]]);
  for (const line of lines.filter(({ group }) => group)) {
    const label = `${labelOf(line.condition)}, by group`;
    choices.set(label, [...(choices.get(label) ?? []), line]);
  }
  const [block, select] = resultBlock(course, "Show", [...choices.keys()]);
  block.append(element("div", { id }));
  select.onchange = () => {
    const shown = choices.get(chosenText(select)).slice(0, DATA.palette.length);
    const traces = shown.flatMap((line, index) => {
      const known = range(line.parts.length).filter((at) => line.figures[at][0] !== null);
      known.sort((a, b) => line.parts[a] - line.parts[b]);
      const [, error, people, trials] = line.figures[known[0]] ?? [null, null, 0, 0];
      return lineWithBand({
        x: known.map((at) => Number(line.parts[at])),
        y: known.map((at) => line.figures[at][0]),
        error: error !== null && known.map((at) => line.figures[at][1]),
        name: `${lineName(line, tellingKeys(shown))} (${isGroup ? people : trials})`,
        tone: DATA.palette[index],
        unit: line.unit,
      });
    });
    draw(id, traces, {
      height: 380,
      showlegend: true,
      legend: { title: { text: `Condition (${isGroup ? "participants" : "trials"})` }, tracegroupgap: 0 },
      xaxis: axis("Time (s)"),
      yaxis: axis("Power against the baseline (dB)", { zeroline: true }),
    });
  };
  select.onchange();
}

function drawResults(results, isGroup) {
  const { Scores: scores = [], TimeCourses: courses = [] } = results ?? {};
  for (const old of $("result-figures").querySelectorAll(".js-plotly-plot")) Plotly.purge(old);
  $("result-figures").replaceChildren();
  $("results").hidden = !scores.length && !courses.length;
  document.querySelector("nav a[href='#results']").hidden = $("results").hidden;
  scores.forEach((score, index) => drawScore(score, `score-${index}`, isGroup));
  courses.forEach((course, index) => drawTimeCourse(course, `time-course-${index}`, isGroup));
}
