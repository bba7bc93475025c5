// The average blink: where it is on the head, and what the correction left of it.
function drawBlink({ blink, names, layout, unit, trials }) {
  $("blink-figures").hidden = !blink;
  $("blink-note").textContent = blink
    ? `${blink.count} of ${trials.trial.length} trials have a blink. ` +
      (blink.after ? "The eyes were subtracted." : "--eye-artifacts remove would subtract them.")
    : "No blinks were found in these channels, or they cannot show any.";
  if (!blink) return;
  const rows = (stage) => range(blink.names.length).map((index) => row(blink[stage], index));
  const before = rows("before");
  const peaks = new Map(blink.names.map((name, i) => [name, before[i][blink.times.indexOf(0)]]));
  drawSensors("blink-map", {
    names,
    values: names.map((name) => peaks.get(name) ?? null),
    layout,
    title: "The blink's peak",
    unit,
    marker: { colorscale: "RdBu", cmid: 0 },
  });
  const stages = [
    ["before", "dropped"],
    ["after", "repaired"],
  ].filter(([stage]) => blink[stage]);
  draw(
    "blink-average",
    stages.map(([stage, tone]) => ({
      ...lines(blink.times, rows(stage), blink.names, { color: colour(tone), width: 1 }),
      name: stage,
      hovertemplate: `%{text}: %{y:.3r} ${unit}<extra></extra>`,
    })),
    {
      title: "The average blink, a line for each channel",
      height: 420,
      showlegend: true,
      xaxis: axis("Time from its peak (s)"),
      yaxis: axis(`Amplitude (${unit})`),
    },
  );
}
